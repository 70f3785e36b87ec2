package interop_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"hopon/test/interop/internal/epc"
)

var open5gs = &core{
	name:                    "open5gs",
	variable:                "OPEN5GS_SMF",
	release:                 "Open5GS 2.7.7",
	associatedLine:          "PFCP associated",
	newDriver:               func(b *bed) driver { return &open5gsDriver{bed: b} },
	needsActivating:         true,
	confusesHandoverTunnels: true,
	pathFailureLine:         "No Heartbeat from UPF",
	cannot: map[string]string{
		"charging":            chargesOnlyOverGy,
		"charging-many-flows": chargesOnlyOverGy,
		"online-charging":     chargesOnlyOverGy,
	},
}

const (
	chargesOnlyOverGy = "the SMF has no charging in 5G: see the gy scenarios"
	open5gsConfigFile = "smf.yaml"
)

func TestOpen5GS(t *testing.T) {
	runScenarios(t, open5gs,
		scenario{"restoration", plan{ipv6: true}, open5gsRestores},
		scenario{"restoration-with-associate", plan{flags: []string{"--associate", smfN4Addr.String()}}, open5gsRestoresAfterGivingUp},
		scenario{"slow-restart-of-one-of-two", plan{upfs: 2}, open5gsMovesUEs},
		scenario{"error-indication", plan{}, open5gsErrorIndication},
		scenario{"two-dnns", plan{}, open5gsTwoDNNs},
		scenario{"ambr", plan{uplinkAMBR: "8 Kbps", policed: true}, open5gsAMBR},
		scenario{"harmless-errors", plan{flags: []string{"--echo-interval", "1s"}}, open5gsHarmlessErrors},
		scenario{"gy-volume", plan{charged: true}, gyChargesVolume(0, epc.QuotaExhausted)},
		scenario{"gy-volume-threshold", plan{charged: true}, gyChargesVolume(2000, epc.Threshold)},
		scenario{"gy-restart", plan{charged: true}, gyChargesAcrossRestart},
		scenario{"gy-drain", plan{charged: true}, gyChargesDuringDrain},
		scenario{"drain-beside-gy", plan{upfs: 2, charged: true}, drainBesideGy},
		scenario{"gy-time", plan{charged: true}, gyRenews(epc.Grant{Octets: 1 << 20, Seconds: grantSeconds}, epc.QuotaExhausted)},
		scenario{"gy-time-threshold", plan{charged: true}, gyRenews(epc.Grant{Octets: 1 << 20, Seconds: grantSeconds + 2, ThresholdSeconds: 2}, epc.Threshold)},
		scenario{"gy-validity", plan{charged: true}, gyRenews(epc.Grant{Octets: 1 << 20, ValiditySeconds: grantSeconds}, epc.ValidityTime)},
	)
}

// An open5gsDriver is the SMF's SCP. The SMF leaves discovery to an SCP and sends it every request,
// so the stand-ins need no profiles.
type open5gsDriver struct {
	bed *bed
	// policyURLs has, by SUPI, where the SMF takes the PCF's notifications.
	policyURLs sync.Map
	// staticAddrs has, by SUPI, the netip.Addr of each subscriber who has a fixed one.
	staticAddrs sync.Map
	ocs         *epc.OCS // if the plan is charged
}

func (d *open5gsDriver) configure() (arguments []string) {
	d.serveNRF()
	d.serveUDM()
	d.servePCF()
	return []string{"-c", d.bed.writeFile(open5gsConfigFile, d.configuration())}
}

// configuration returns the guide's keys, with the lab's UPFs and the few others that the SMF needs.
func (d *open5gsDriver) configuration() string {
	const upfEntry = "- address: "
	var upfs []string
	for _, u := range d.bed.upfs {
		upfs = append(upfs, upfEntry+u.n4Addr.String())
	}
	guideKeys := strings.Replace(d.bed.guide.block("pfcp:"), upfEntry+guideN4Addr, strings.Join(upfs, "\n        "), 1)
	if d.bed.plan.charged {
		guideKeys += d.configureAsPGW()
	}
	return guideKeys + fmt.Sprintf(`  sbi:
    server: [{address: %v, port: %d}]
    client:
      scp: [{uri: %q}]
  dns: [192.0.2.53]
global:
  max: {ue: 64}
`, smfSBIAddr.Addr(), smfSBIAddr.Port(), standInURL)
}

// serveNRF takes the SMF's registration and its subscriptions, and never has anything to notify.
func (d *open5gsDriver) serveNRF() {
	d.bed.sbi.handle("PUT /nnrf-nfm/v1/nf-instances/{id}", func(_ *http.Request, profile message, _ http.Header) (int, any) {
		profile.json["heartBeatTimer"] = 3600
		return http.StatusCreated, profile.json
	})
	d.bed.sbi.answer("GET /nnrf-nfm/v1/nf-instances", http.StatusOK, object{"_links": object{"item": []object{}}})
	d.bed.sbi.handle("POST /nnrf-nfm/v1/subscriptions", created)
}

// created answers a request for a new resource with its own body.
func created(r *http.Request, body message, header http.Header) (status int, answer any) {
	header.Set("Location", standInURL+r.URL.Path+"/1")
	return http.StatusCreated, body.json
}

func (d *open5gsDriver) serveUDM() {
	sbi := d.bed.sbi
	sbi.handle("GET /nudm-sdm/v2/{supi}/sm-data", func(r *http.Request, _ message, _ http.Header) (int, any) {
		dnn := r.URL.Query().Get("dnn")
		subscription := d.bed.plan.subscription(dnn)
		if static, found := d.staticAddrs.Load(r.PathValue("supi")); found {
			configuration := subscription["dnnConfigurations"].(object)[dnn].(object)
			configuration["staticIpAddress"] = []object{{"ipv4Addr": static}}
		}
		return http.StatusOK, []object{subscription}
	})
	sbi.handle("POST /nudm-sdm/v2/{supi}/sdm-subscriptions", created)
	sbi.answer("DELETE /nudm-sdm/v2/{supi}/sdm-subscriptions/{id}", http.StatusNoContent, nil)
	sbi.handle("PUT /nudm-uecm/v1/{supi}/registrations/smf-registrations/{id}", created)
	sbi.answer("DELETE /nudm-uecm/v1/{supi}/registrations/smf-registrations/{id}", http.StatusNoContent, nil)
}

func (d *open5gsDriver) servePCF() {
	d.bed.sbi.handle("POST /npcf-smpolicycontrol/v1/sm-policies", func(r *http.Request, context message, header http.Header) (int, any) {
		d.policyURLs.Store(context.text("supi"), context.text("notificationUri"))
		header.Set("Location", standInURL+r.URL.Path+"/"+context.text("supi"))
		return http.StatusCreated, object{"sessRules": d.bed.plan.sessionRules()}
	})
	d.bed.sbi.answer("POST /npcf-smpolicycontrol/v1/sm-policies/{id}/delete", http.StatusNoContent, nil)
}

func (d *open5gsDriver) addFlow(u *ue, f qosFlow) {
	d.bed.t.Helper()
	url, _ := d.policyURLs.Load(u.supi)
	d.bed.sbi.post(fmt.Sprint(url, "/update"), message{json: object{"smPolicyDecision": flowDecision(f)}})
}
