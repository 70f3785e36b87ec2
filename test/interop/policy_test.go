package interop_test

import (
	"cmp"
	"fmt"
	"net/netip"
)

// This file has subscriptions (TS 29.503) and policies (TS 29.512) as the standard writes them.
// A driver serves them, with whatever its SMF needs besides.

const (
	defaultFiveQI      = 9
	defaultRatingGroup = 1
	defaultAMBR        = "1 Gbps"
)

// A qosFlow is a PCC rule that gives the UDP of one server a QoS flow of its own.
type qosFlow struct {
	id          int // from 1
	server      netip.AddrPort
	fiveQI      int // by which a scenario finds its QFI
	ratingGroup int // if the plan is charged
}

// dedicatedFlow returns a flow by its number, from 1. The first three have a guaranteed bit rate.
func dedicatedFlow(id int) qosFlow {
	fiveQI := 128 + id // an operator's own
	if standardised := []int{2, 3, 4, 6, 7, 8}; id <= len(standardised) {
		fiveQI = standardised[id-1]
	}
	server := netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, byte(id)}), 5000)
	return qosFlow{id: id, server: server, fiveQI: fiveQI, ratingGroup: defaultRatingGroup + id}
}

func dedicatedFlows(count int) (flows []qosFlow) {
	for id := 1; id <= count; id++ {
		flows = append(flows, dedicatedFlow(id))
	}
	return flows
}

func (f qosFlow) name() string { return fmt.Sprint(f.id + 1) }

func (f qosFlow) description() string {
	return fmt.Sprintf("permit out 17 from %v/32 %d to assigned", f.server.Addr(), f.server.Port())
}

func (f qosFlow) pccRule() object {
	filter := object{"flowDescription": f.description(), "flowDirection": "BIDIRECTIONAL", "packFiltId": f.name(), "packetFilterUsage": true}
	return object{"pccRuleId": f.name(), "precedence": 100 + f.id, "flowInfos": []object{filter}, "refQosData": []string{f.name()}}
}

func (f qosFlow) qosData() object {
	data := object{"qosId": f.name(), "5qi": f.fiveQI, "arp": arp(), "maxbrUl": "100 Mbps", "maxbrDl": "100 Mbps"}
	const lastGuaranteed = 4 // TS 23.501 table 5.7.4-1
	if f.fiveQI <= lastGuaranteed {
		data["gbrUl"] = "1 Mbps"
		data["gbrDl"] = "1 Mbps"
	}
	return data
}

func arp() object {
	return object{"priorityLevel": 8, "preemptCap": "NOT_PREEMPT", "preemptVuln": "NOT_PREEMPTABLE"}
}

func (p plan) ambr() object {
	return object{"uplink": cmp.Or(p.uplinkAMBR, defaultAMBR), "downlink": defaultAMBR}
}

// subscription returns a SessionManagementSubscriptionData.
func (p plan) subscription(dnn string) object {
	sessionType := "IPV4"
	if p.ipv6 {
		sessionType = "IPV4V6"
	}
	return object{"singleNssai": snssai, "dnnConfigurations": object{dnn: object{
		"pduSessionTypes": object{"defaultSessionType": sessionType, "allowedSessionTypes": []string{sessionType}},
		"sscModes":        object{"defaultSscMode": "SSC_MODE_1", "allowedSscModes": []string{"SSC_MODE_1"}},
		"5gQosProfile":    object{"5qi": defaultFiveQI, "arp": arp(), "priorityLevel": 8},
		"sessionAmbr":     p.ambr(),
	}}}
}

// sessionRules returns the sessRules of a SmPolicyDecision.
func (p plan) sessionRules() object {
	defaultQoS := object{"5qi": defaultFiveQI, "arp": arp(), "priorityLevel": 8}
	return object{"1": object{"sessRuleId": "1", "authSessAmbr": p.ambr(), "authDefQos": defaultQoS}}
}

// flowDecision returns a SmPolicyDecision that installs the flows.
func flowDecision(flows ...qosFlow) object {
	rules, qos := object{}, object{}
	for _, f := range flows {
		rules[f.name()] = f.pccRule()
		qos[f.name()] = f.qosData()
	}
	return object{"pccRules": rules, "qosDecs": qos}
}
