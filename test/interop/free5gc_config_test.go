package interop_test

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml"
)

// free5GCThreshold is the SMF's urrThreshold: the octets, in one direction, at which offline usage is reported.
const free5GCThreshold = 10000

const free5GCLoopbackUPF = "127.0.0.8"

// free5GCOptions are what a plan may ask of this SMF alone.
type free5GCOptions struct {
	urrPeriod  int  // in seconds, if there are to be periodic reports
	oneMachine bool // SMF and UPF have the loopback addresses of free5GC's sample configuration
}

// free5GCPool returns the UE pool of one of several UPFs, which the SMF does not let overlap.
func free5GCPool(index int) string { return fmt.Sprintf("10.%d.0.0/16", 60+index) }

// free5GCNode returns a UPF's name in upNodes.
func free5GCNode(u *upf) string {
	if u.index == 0 {
		return "hopon"
	}
	return fmt.Sprint("hopon", u.index+1)
}

// free5GCArguments writes the SMF's two files: the keys of the guide, over the least else that it starts with.
func free5GCArguments(b *bed) []string {
	options, _ := b.plan.own.(free5GCOptions)
	timer := object{"enable": false, "expireTime": "16s", "maxRetryTimes": 1}
	configuration := object{
		"smfName":         "SMF",
		"sbi":             object{"scheme": "http", "registerIPv4": smfSBIAddr.Addr().String(), "bindingIPv4": smfSBIAddr.Addr().String(), "port": smfSBIAddr.Port()},
		"nrfUri":          standInURL,
		"serviceNameList": []string{"nsmf-pdusession"},
		"plmnList":        []object{plmn},
		"snssaiInfos":     []object{{"sNssai": snssai, "dnnInfos": []object{{"dnn": defaultDNN, "dns": object{"ipv4": "192.0.2.53"}}}}},
		"urrPeriod":       cmp.Or(options.urrPeriod, 3600),
		"urrThreshold":    free5GCThreshold,
		"t3591":           timer,
		"t3592":           timer,
	}
	printed := b.guide.block("heartbeatInterval")
	if options.oneMachine {
		printed = strings.NewReplacer(smfN4Addr.String(), "127.0.0.1", guideN4Addr, free5GCLoopbackUPF, "10.3.0.1", free5GCLoopbackUPF).Replace(printed)
	}
	maps.Copy(configuration, parseYAML(b, printed)["configuration"].(object))
	// Shorter timers change only how long the scenarios wait.
	maps.Copy(configuration["pfcp"].(object), object{"heartbeatInterval": "1s", "assocFailRetryInterval": "1s"})

	info := object{"version": "1.0.7"}
	routing := object{"info": info}
	if b.plan.classifier {
		maps.Copy(configuration, parseYAML(b, b.guide.block("ulcl: true"))["configuration"].(object))
		maps.Copy(routing, parseYAML(b, b.guide.block("ueRoutingInfo")))
	} else {
		userPlane := configuration["userplaneInformation"].(object)
		for _, u := range b.upfs[1:] {
			readdressed := strings.NewReplacer(guideN4Addr, u.n4Addr.String(), b.upfs[0].n3Addr.String(), u.n3Addr.String(), free5GCPool(0), free5GCPool(u.index))
			other := message{json: parseYAML(b, readdressed.Replace(printed))}
			userPlane["upNodes"].(object)[free5GCNode(u)] = other.field("configuration", "userplaneInformation", "upNodes", "hopon")
			userPlane["links"] = append(userPlane["links"].([]any), object{"A": "ran", "B": free5GCNode(u)})
		}
	}
	whole := object{"info": info, "configuration": configuration, "logger": object{"enable": true, "level": "info"}}
	return []string{"--config", writeYAML(b, "smfcfg.yaml", whole), "--uerouting", writeYAML(b, "uerouting.yaml", routing)}
}

// withdraw sends the guide's request, which takes a UPF out of the SMF's topology.
func (d *free5GCDriver) withdraw(u *upf) {
	t := d.bed.t
	t.Helper()
	printed := regexp.MustCompile(`-X DELETE (\S+/)hopon\n`).FindStringSubmatch(d.bed.guide.block("upNodesLinks"))
	if printed == nil {
		t.Fatal("the guide has no request that deletes the node hopon")
	}
	answer, err := d.bed.sbi.try(http.MethodDelete, printed[1]+free5GCNode(u), message{})
	check(t, err)
	if answer.status != http.StatusOK {
		t.Fatalf("the SMF answered the deletion of a UPF with %d", answer.status)
	}
}

func parseYAML(b *bed, text string) (parsed object) {
	b.t.Helper()
	check(b.t, yaml.Unmarshal([]byte(text), &parsed))
	return parsed
}

func writeYAML(b *bed, name string, content object) (path string) {
	b.t.Helper()
	text, err := yaml.Marshal(content)
	check(b.t, err)
	return b.writeFile(name, string(text))
}
