package interop_test

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"hopon/internal/lab/labtest"
)

var sdCore = &core{
	name:              "sd-core",
	variable:          "SDCORE_SMF",
	release:           "1e5637e",
	newDriver:         newSDCoreDriver,
	associatedLine:    "handle PFCP Association Setup Response",
	pathFailureLine:   "pfcp heartbeat failure",
	namesParts:        true,
	garblesPathSwitch: true,
	cannot: map[string]string{
		"ipv6":                       "the SMF has only IPv4 sessions",
		"paging-fails":               "the SMF never finishes with the AMF's notice that paging failed",
		"error-indication-when-idle": "the SMF answers no Error Indication Report: see error-indication-unanswered",
		"flow-added-while-buffering": "the SMF leaves a new rule's downlink FAR buffering: see flow-added-later",
		"charging":                   "the SMF creates no URRs",
		"charging-many-flows":        "the SMF creates no URRs",
		"online-charging":            "the SMF creates no URRs",
		"drain":                      "the SMF gives a slice only one UPF, and releases no session of a UPF that has gone: see drain-by-slice",
		"dedicated-flow":             "the SMF leaves a new rule's downlink FAR buffering: see flow-added-later and flow-from-the-start",
		"xn-after-new-rule":          "the SMF panics on a path switch after a policy update",
		"n2-indirect":                "the SMF cannot decode a Handover Request Acknowledge Transfer, and sets up no tunnel for forwarding",
	},
}

func TestSDCore(t *testing.T) { runScenarios(t, sdCore, sdCoreScenarios...) }

// sdCoreOptions are a plan's own part under SD-Core.
type sdCoreOptions struct {
	twoDNNs          bool // the UPF runs as in the guide's section on several DNNs
	addressesFromSMF bool // the UPF has no pool
	// deniesPort gives the slice an application filter against deniedServer. If chartsSDF is
	// set too, it is written as with the chart's own spec-compliant-sdf and not the guide's.
	deniesPort, chartsSDF bool
}

// An sdCoreDriver stands in for the NRF, UDM and PCF, and for the web console, from which the SMF
// polls its slices. It takes their names and pools from the guide's Helm values.
type sdCoreDriver struct {
	bed     *bed
	options sdCoreOptions

	mu     sync.Mutex
	slices []object
}

func newSDCoreDriver(b *bed) driver {
	options, _ := b.plan.own.(sdCoreOptions)
	return &sdCoreDriver{bed: b, options: options}
}

const sdCoreConfig = `info: {version: 1.0.0}
configuration:
  sbi: {scheme: http, registerIPv4: %[1]v, bindingIPv4: %[1]v, port: %[2]d}
  serviceNameList: [nsmf-pdusession]
  pfcp: {addr: %[3]v}
  nrfUri: %[4]s
  webuiUri: %[4]s
  kafkaInfo: {enableKafka: false}
`

func (d *sdCoreDriver) configure() (arguments []string) {
	b := d.bed
	d.serveSlices(d.slice("main", snssai, d.upfName(b.upfs[0])))
	b.sbi.handle("GET /nfconfig/session-management", func(*http.Request, message, http.Header) (int, any) {
		d.mu.Lock()
		defer d.mu.Unlock()
		return http.StatusOK, d.slices
	})
	d.serveNRF()
	b.sbi.handle("GET /nudm-sdm/v2/{supi}/sm-data", func(r *http.Request, _ message, _ http.Header) (int, any) {
		return http.StatusOK, []object{b.plan.subscription(r.URL.Query().Get("dnn"))}
	})
	b.sbi.answer("POST /npcf-smpolicycontrol/v1/sm-policies", http.StatusCreated, d.decision(b.plan.flows...))
	b.sbi.answer("POST /npcf-smpolicycontrol/v1/sm-policies/{id}/delete", http.StatusNoContent, nil)

	// The SMF finds a UPF only by a name. A hosts file in a mount namespace of its own stands in for the cluster's DNS.
	hosts := fmt.Sprintln(gnbAddrs[0], "gnb")
	for _, u := range b.upfs {
		hosts += fmt.Sprintln(u.n4Addr, d.upfName(u))
	}
	labtest.Need(b.t, "unshare", "mount")
	smf := b.smfBinary
	b.smfBinary = "unshare"
	return []string{
		"--mount", "sh", "-c", `mount --bind "$0" /etc/hosts && exec "$@"`, b.writeFile("hosts", hosts), smf,
		"-cfg", b.writeFile("smf.yaml", fmt.Sprintf(sdCoreConfig, smfSBIAddr.Addr(), smfSBIAddr.Port(), smfN4Addr, standInURL)),
		"-uerouting", b.writeFile("routing.yaml", "info: {version: 1.0.0}\n"),
	}
}

// values returns those of a key, in the first of the guide's blocks that has the words.
func (d *sdCoreDriver) values(words, key string) (values []string) {
	d.bed.t.Helper()
	for _, match := range regexp.MustCompile(key+`: (\S+)`).FindAllStringSubmatch(d.bed.guide.block(words), -1) {
		values = append(values, match[1])
	}
	if len(values) == 0 {
		d.bed.t.Fatalf("%s has no %s beside %q", d.bed.guide.path, key, words)
	}
	return values
}

func (d *sdCoreDriver) upfName(u *upf) string {
	name := d.values("omec-user-plane", "upf-name")[0]
	if u.index > 0 {
		name += fmt.Sprint(u.index + 1)
	}
	return name
}

func (d *sdCoreDriver) slice(name string, id object, upfName string) object {
	block := "omec-user-plane"
	if d.options.twoDNNs {
		block = "dnn: ims"
	}
	var domains []object
	pools := d.values(block, "ue-ip-pool")
	for i, dnn := range d.values(block, "dnn") {
		domains = append(domains, object{"dnnName": dnn, "ueSubnet": pools[i], "dnsIpv4": "192.0.2.53", "mtu": 1400})
	}
	upf := object{"hostname": upfName, "port": 8805}
	return object{"sliceName": name, "plmnId": plmn, "snssai": id, "ipDomain": domains, "upf": upf, "gnbNames": []string{"gnb"}}
}

func (d *sdCoreDriver) serveSlices(all ...object) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.slices = all
}

func (d *sdCoreDriver) serveNRF() {
	sbi := d.bed.sbi
	sbi.handle("PUT /nnrf-nfm/v1/nf-instances/{id}", func(r *http.Request, profile message, header http.Header) (int, any) {
		header.Set("Location", standInURL+r.URL.Path)
		profile.json["heartBeatTimer"] = 3600
		return http.StatusCreated, profile.json
	})
	sbi.answer("POST /nnrf-nfm/v1/subscriptions", http.StatusCreated, object{"nfStatusNotificationUri": smfURL, "subscriptionId": "1"})
	sbi.handle("GET /nnrf-disc/v1/nf-instances", func(r *http.Request, _ message, _ http.Header) (int, any) {
		nfType := r.URL.Query().Get("target-nf-type")
		service := object{
			"serviceName":       map[string]string{"UDM": "nudm-sdm", "PCF": "npcf-smpolicycontrol", "AMF": "namf-comm"}[nfType],
			"serviceInstanceId": "1", "versions": []object{}, "scheme": "http", "nfServiceStatus": "REGISTERED", "apiPrefix": standInURL,
		}
		profile := object{"nfInstanceId": amfInstanceID, "nfType": nfType, "nfStatus": "REGISTERED", "nfServices": []object{service}}
		return http.StatusOK, object{"validityPeriod": 3600, "nfInstances": []object{profile}}
	})
}

// decision has the shape of SD-Core's PCF: a PCC rule with a QoS flow and a gate for each of the
// slice's application filters, of which the one that permits everything is the default flow.
func (d *sdCoreDriver) decision(flows ...qosFlow) object {
	decision := gatedFlowDecision(flows...)
	add := func(id string, precedence int, description, status string) (qos object) {
		filter := object{"flowDescription": description, "flowDirection": "BIDIRECTIONAL", "packFiltId": id}
		decision["pccRules"].(object)[id] = object{
			"pccRuleId": id, "precedence": precedence, "flowInfos": []object{filter}, "refQosData": []string{id}, "refTcData": []string{id},
		}
		decision["traffContDecs"].(object)[id] = object{"tcId": id, "flowStatus": status}
		qos = object{"qosId": id, "5qi": defaultFiveQI, "arp": arp()}
		decision["qosDecs"].(object)[id] = qos
		return qos
	}
	add("1", 250, "permit out ip from any to assigned", "ENABLED")["defQosFlowIndication"] = true
	if d.options.deniesPort {
		format := "permit out udp from %v/32 to assigned %[2]d-%[2]d"
		if !d.options.chartsSDF && d.values("omec-user-plane", "spec-compliant-sdf")[0] == "true" {
			format = "permit out udp from %v/32 %[2]d-%[2]d to assigned"
		}
		add("10", 10, fmt.Sprintf(format, deniedServer.Addr(), deniedServer.Port()), "DISABLED")["5qi"] = 8
	}
	decision["sessRules"] = d.bed.plan.sessionRules()
	return decision
}

// gatedFlowDecision gives each PCC rule traffic control data, without which the SMF fails the request.
func gatedFlowDecision(flows ...qosFlow) object {
	decision, gates := flowDecision(flows...), object{}
	for _, f := range flows {
		decision["pccRules"].(object)[f.name()].(object)["refTcData"] = []string{f.name()}
		gates[f.name()] = object{"tcId": f.name(), "flowStatus": "ENABLED"}
	}
	decision["traffContDecs"] = gates
	return decision
}

// moveSlice makes the guide's two changes. The SMF forgets a slice's old UPF only at the change
// after the one that replaced it, and must still know that UPF to delete its sessions.
func (d *sdCoreDriver) moveSlice(from, to *upf) {
	b := d.bed
	b.t.Helper()
	before := b.associations()
	moved := d.slice("main", snssai, d.upfName(to))
	d.serveSlices(moved)
	b.awaitAssociations(before + 1)
	spare := d.slice("draining", object{"sst": 1, "sd": "ffff00"}, d.upfName(from))
	delete(spare, "ipDomain") // It has no device group.
	d.serveSlices(moved, spare)
	b.awaitAssociations(before + 2)
}

func (d *sdCoreDriver) addFlow(u *ue, f qosFlow) {
	d.bed.t.Helper()
	reference := u.contextURL[strings.LastIndexByte(u.contextURL, '/')+1:]
	d.bed.sbi.post(smfURL+"/nsmf-callback/sm-policies/"+reference+"/update", message{json: object{"smPolicyDecision": gatedFlowDecision(f)}})
}

// contextURL is needed since the Location header has only the context's reference.
func (d *sdCoreDriver) contextURL(created response) string {
	return smfURL + "/nsmf-pdusession/v1/sm-contexts/" + created.header.Get("Location")
}

func (d *sdCoreDriver) editFlags(u *upf, flags []string) []string {
	switch {
	case u.index > 0: // It is the new UPF of the guide's drain.
		return append(d.bed.guide.flags(u.n4Addr.String()), d.bed.plan.flags...)
	case d.options.twoDNNs:
		return d.bed.guide.flags("ims=" + d.values("dnn: ims", "ue-ip-pool")[1])
	case d.options.addressesFromSMF:
		at := slices.Index(flags, "--ue-pool")
		return slices.Delete(flags, at, at+2)
	}
	return flags
}
