package smf

import (
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// Rule IDs stay the same as a path changes. A branch adds branchStep times its UPF's index.
const (
	uplinkID   = 1
	downlinkID = 2
	branchStep = 10
	qerID      = 1
	urrID      = 1
)

// The lowest precedence wins, so branches come before N6.
const (
	branchPrecedence = 100
	n6Precedence     = 1000
)

// A plan is a leg's rules, and where to note each F-TEID that the UPF is asked to choose.
type plan struct {
	smfclient.Rules
	chosen map[int]*msg.Tunnel // by index in PDRs
}

// toRAN returns what the root does with downlink.
func (c *session) toRAN() smfclient.FAR {
	switch c.state {
	case msg.Activated:
		return smfclient.FAR{Action: smfclient.Forward, Tunnel: c.ran}
	case msg.Deactivated:
		return smfclient.FAR{Action: smfclient.Buffer | smfclient.Notify}
	default:
		return smfclient.FAR{Action: smfclient.Buffer}
	}
}

// derive returns the rules that a leg should have, given what it does with downlink.
// Usage is counted where packets cross N6, and the AMBR is enforced at the root, so each once.
func (c *session) derive(l *leg, downlink smfclient.FAR) plan {
	p := plan{chosen: map[int]*msg.Tunnel{}}
	family := smfclient.IPv6
	if l.upf.n3.Is4() {
		family = smfclient.IPv4
	}
	add := func(pdr smfclient.PDR, arrival *msg.Tunnel) {
		pdr.UE, pdr.QERs = c.addresses, []uint32{qerID}
		if arrival != nil {
			if pdr.Tunnel = *arrival; !arrival.IsValid() {
				pdr.Choose, p.chosen[len(p.PDRs)] = family, arrival
			}
		}
		p.PDRs = append(p.PDRs, pdr)
	}

	dnn, counted := c.subscription.DNN, []uint32{urrID}
	add(smfclient.PDR{ID: uplinkID, Precedence: n6Precedence, Source: smfclient.Access, FAR: uplinkID, URRs: counted}, &l.uplink)
	add(smfclient.PDR{ID: downlinkID, Precedence: n6Precedence, Source: smfclient.Core, Network: dnn, FAR: downlinkID, URRs: counted}, nil)
	downlink.ID, downlink.Destination = downlinkID, smfclient.Access
	p.FARs = []smfclient.FAR{{ID: uplinkID, Action: smfclient.Forward, Destination: smfclient.Core, Network: dnn}, downlink}
	p.URRs = []smfclient.URR{{ID: urrID}}
	p.QERs = []smfclient.QER{{ID: qerID, QFI: c.subscription.QFI}}
	if ambr := c.subscription.AMBR; l == c.root {
		p.QERs[0].UplinkKbps, p.QERs[0].DownlinkKbps = uint64(ambr.Uplink), uint64(ambr.Downlink)
	}

	for _, b := range l.branches {
		base, precedence := branchStep*b.next.upf.index, uint32(branchPrecedence+b.next.upf.index)
		add(smfclient.PDR{ID: base + downlinkID, Precedence: precedence, Source: smfclient.Core, FAR: downlinkID}, &b.downlink)
		if b.next.n4 == nil {
			continue
		}
		far := smfclient.FAR{ID: uint32(base + uplinkID), Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: b.next.uplink}
		add(smfclient.PDR{ID: base + uplinkID, Precedence: precedence, Source: smfclient.Access, Filters: slices.Clone(b.filters), FAR: far.ID}, &l.uplink)
		p.FARs = append(p.FARs, far)
	}
	return p
}

func pdnType(kind topology.SessionType) *ie.IE {
	return ie.NewPDNType(map[topology.SessionType]uint8{
		topology.IPv4: ie.PDNTypeIPv4, topology.IPv6: ie.PDNTypeIPv6, topology.IPv4v6: ie.PDNTypeIPv4v6,
	}[kind])
}
