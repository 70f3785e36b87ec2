package interop_test

import (
	"net/http"
	"net/netip"
	"path"
	"slices"
	"sync"
	"testing"
)

var free5GC = &core{
	name:                  "free5gc",
	variable:              "FREE5GC_SMF",
	release:               "9a18772",
	environment:           []string{"GOMAXPROCS=1"},
	newDriver:             newFree5GCDriver,
	associatedLine:        ") setup association",
	pathFailureLine:       "PFCP Heartbeat error",
	modifiesSilently:      true,
	releasesOnPathFailure: true,
	cannot: map[string]string{
		"ipv6": "the SMF gives out only IPv4 addresses",
	},
}

func TestFree5GC(t *testing.T) {
	runScenarios(t, free5GC,
		scenario{"slow-chf", plan{charged: true}, free5GCSlowCHF},
		scenario{"released-sessions-end", plan{own: free5GCOptions{urrPeriod: 3}}, free5GCReleasedSessionsEnd},
		scenario{"charging-most-flows", plan{charged: true, flows: dedicatedFlows(30)}, chargingOfManyFlows},
		scenario{"empty-start", plan{}, free5GCEmptyStart},
		scenario{"drain-charges-usage", plan{charged: true}, free5GCDrainChargesUsage},
		scenario{"uplink-classifier", plan{upfs: 3, classifier: true}, free5GCUplinkClassifier},
	)
}

// A free5GCDriver stands in for the NRF, UDM and PCF.
type free5GCDriver struct {
	bed *bed
	*free5GCCHF

	mu         sync.Mutex
	policyURLs map[string]string     // where the SMF takes the PCF's notifications, by SUPI
	addresses  map[string]netip.Addr // what a UE had in its last session, by SUPI
}

func newFree5GCDriver(b *bed) driver {
	return &free5GCDriver{bed: b, free5GCCHF: newFree5GCCHF(b), policyURLs: map[string]string{}, addresses: map[string]netip.Addr{}}
}

func (d *free5GCDriver) configure() (arguments []string) {
	d.serveNRF()
	d.serveUDM()
	d.servePCF()
	return free5GCArguments(d.bed)
}

func (d *free5GCDriver) serveNRF() {
	services := map[string][]string{
		"AMF": {"namf-comm"},
		"UDM": {"nudm-sdm", "nudm-uecm"},
		"PCF": {"npcf-smpolicycontrol"},
		"CHF": {"nchf-convergedcharging"},
	}
	d.bed.sbi.handle("PUT /nnrf-nfm/v1/nf-instances/{id}", func(_ *http.Request, profile message, _ http.Header) (int, any) {
		return http.StatusOK, profile.json
	})
	d.bed.sbi.handle("GET /nnrf-disc/v1/nf-instances", func(r *http.Request, _ message, _ http.Header) (int, any) {
		kind := r.URL.Query().Get("target-nf-type")
		var offered, instances []object
		for _, name := range services[kind] {
			offered = append(offered, object{"serviceName": name, "apiPrefix": standInURL, "nfServiceStatus": "REGISTERED"})
			instances = []object{{"nfInstanceId": amfInstanceID, "nfType": kind, "nfStatus": "REGISTERED", "nfServices": offered}}
		}
		return http.StatusOK, object{"nfInstances": instances}
	})
}

// serveUDM gives a UE that comes back the address that it had. The SMF's pool would get round to that
// address only after all the others.
func (d *free5GCDriver) serveUDM() {
	d.bed.sbi.handle("GET /nudm-sdm/v2/{supi}/sm-data", func(r *http.Request, _ message, _ http.Header) (int, any) {
		d.mu.Lock()
		defer d.mu.Unlock()
		subscription := d.bed.plan.subscription(defaultDNN)
		if last := d.addresses[r.PathValue("supi")]; last.IsValid() {
			subscription["dnnConfigurations"].(object)[defaultDNN].(object)["staticIpAddress"] = []object{{"ipv4Addr": last}}
		}
		return http.StatusOK, []object{subscription}
	})
	d.bed.sbi.answer("POST /nudm-sdm/v2/{supi}/sdm-subscriptions", http.StatusCreated, object{"subscriptionId": "1"})
	d.bed.sbi.answer("DELETE /nudm-sdm/v2/{supi}/sdm-subscriptions/{id}", http.StatusNoContent, nil)
}

func (d *free5GCDriver) editRequest(u *ue, operation string, _ *message) {
	if operation != "create" || u.contextURL == "" {
		return
	}
	// The SMF tells the AMF that a session has ended before it forgets it. Until then it would take
	// the new one for a duplicate, and delete the old one on a UPF that may not have it.
	d.bed.awaitSMFLog(path.Base(u.contextURL) + "] is deleted from pool")
	d.mu.Lock()
	defer d.mu.Unlock()
	// Each of two UPFs has its own pool, so a UE that moves cannot keep its address.
	if len(d.bed.upfs) == 1 {
		d.addresses[u.supi] = u.addr
	}
}

func (d *free5GCDriver) servePCF() {
	const policies = "/npcf-smpolicycontrol/v1/sm-policies"
	d.bed.sbi.handle("POST "+policies, func(_ *http.Request, body message, header http.Header) (int, any) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.policyURLs[body.text("supi")] = body.text("notificationUri")
		header.Set("Location", standInURL+policies+"/"+body.text("supi"))
		decision := flowDecision(d.bed.plan.flows...)
		decision["sessRules"] = d.bed.plan.sessionRules()
		if d.bed.plan.charged {
			d.addCharging(decision)
		}
		return http.StatusCreated, decision
	})
	d.bed.sbi.answer("POST "+policies+"/{id}/delete", http.StatusNoContent, nil)
}

// addCharging gives each flow its rating group. The SMF takes a rule of precedence 255 for the default flow's.
func (d *free5GCDriver) addCharging(decision object) {
	rules, charging := decision["pccRules"].(object), object{}
	everything := object{"flowDescription": "permit out ip from any to assigned", "flowDirection": "BIDIRECTIONAL", "packFiltId": "1"}
	rules["1"] = object{"pccRuleId": "1", "precedence": 255, "flowInfos": []object{everything}}
	online := d.bed.plan.quota > 0
	charge := func(rule string, ratingGroup int) {
		rules[rule].(object)["refChgData"] = []string{rule}
		charging[rule] = object{"chgId": rule, "ratingGroup": ratingGroup, "online": online, "offline": !online}
	}
	charge("1", defaultRatingGroup)
	for _, f := range d.bed.plan.flows {
		charge(f.name(), f.ratingGroup)
	}
	decision["chgDecs"] = charging
}

func (d *free5GCDriver) addFlow(u *ue, f qosFlow) {
	d.bed.t.Helper()
	d.mu.Lock()
	url := d.policyURLs[u.supi]
	d.mu.Unlock()
	d.bed.sbi.post(url+"/update", message{json: object{"smPolicyDecision": flowDecision(f)}})
	// The SMF counts a session's QFIs from 1.
	u.learnFlows([]radioFlow{{qfi: uint8(len(u.flows) + 1), fiveQI: f.fiveQI}})
}

// contextURL puts back the start of the reference, which the SMF leaves out of Location and then requires.
func (d *free5GCDriver) contextURL(created response) string {
	collection, id := path.Split(created.header.Get("Location"))
	return collection + "urn:uuid:" + id
}

func (d *free5GCDriver) editFlags(u *upf, flags []string) []string {
	if !d.bed.plan.classifier {
		flags[slices.Index(flags, free5GCPool(0))] = free5GCPool(u.index)
	}
	return flags
}
