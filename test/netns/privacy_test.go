package netns_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
)

func TestTheLogIsJSONAndNamesNoSubscriber(t *testing.T) {
	const imsi, imei, msisdn, nai = "001019876543210", "4901542032375186", "15550107788", "subscriber7@example.org"
	b := newBed(t)
	const all = 0x0f
	user := ie.NewUserID(all, imsi, imei, msisdn, nai)
	u := b.plan().establish(user, ie.NewSNSSAI(1, 10))
	u.exchange(1, 1)
	u.send(u.up().withTTL(1), flowOf(addr("10.45.9.9")).up())
	b.expectDrops(drops{"ttl_expired": 1, "wrong_ue_address": 1})
	b.gnb.signal(n3Addr, gtpu.NewErrorIndication(u.teid, gnbAddr, gtpu.Port))
	u.report(reportERIR)
	b.command("why", u.v4.String(), "--for", "200ms")

	broken := b.plan()
	broken.PDRs[0].FAR = 99
	refused(t, broken.tryToEstablish(append(broken.Create(), user)), ie.CauseRuleCreationModificationFailure)

	b.plan().establish(user)
	_, err := u.session.Delete(t.Context(), ie.NewVendorSpecificIE(32777, 32473, []byte{1}))
	check(t, err)
	check(t, b.smf.association.Release(t.Context()))
	b.awaitLog("Association ended")

	log := b.process.Output()
	mentions(t, log, "Refused a request", "Released a session")
	for line := range strings.Lines(log) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a line is not JSON: %s", line)
		}
	}
	for _, identity := range []string{imsi, imei, msisdn, nai, "10.45.", "2001:db8:45"} {
		if strings.Contains(log+b.metricsText(), identity) {
			t.Errorf("the log or the metrics have %s", identity)
		}
	}
}
