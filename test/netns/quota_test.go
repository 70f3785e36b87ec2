package netns_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

func TestVolumeQuotaStopsTrafficUntilANewGrant(t *testing.T) {
	b := newBed(t)
	u := b.plan().measure(1).establish(createURR(1, volqu, quotaOf(10)))
	u.exchange(4, 1)

	// With the agent stopped, only XDP can enforce the quota.
	b.process.Signal(syscall.SIGSTOP)
	defer b.process.Signal(syscall.SIGCONT)
	sent := several(20, u.down)
	b.n6.send(sent...)
	b.process.Signal(syscall.SIGCONT)
	u.expect(sent[:5]...)
	u.expectUsage(used(1, 0, volqu, 4, 6))
	u.send(u.up())
	b.expectDrops(drops{"quota": 16})

	u.grant(quotaOf(3))
	u.exchange(2, 1)
	u.expectUsage(used(1, 1, volqu, 2, 1))
	u.send(u.up())
	b.expectDrops(drops{"quota": 17})
	expectUsage(t, u.release(), used(1, 2, termr, 0, 0))
}

func TestExhaustedQuotaMovesTrafficToItsFAR(t *testing.T) {
	b := newBed(t)
	const portalFAR, portalTEID = 3, 0x900
	portal, u := newEndpoint(t, b.ran, otherGNBAddr), b.plan()
	u.PDRs[0].URRs = []uint32{1}
	u.FARs = append(u.FARs, smfclient.FAR{ID: portalFAR, Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: portal.tunnel(portalTEID)})
	u.establish(createURR(1, volqu, quotaOf(3), ie.NewFARID(portalFAR)))
	sent := several(5, u.up)
	u.send(sent...)
	b.n6.expect(sent[:3]...)
	for _, p := range sent[3:] {
		portal.expect(portalTEID, p, gtpu.Container(true, defaultQFI))
	}
	u.expectUsage(used(1, 0, volqu, 3, 0))
	u.grant(quotaOf(100))
	u.exchange(2, 1)
	expectUsage(t, u.release(), used(1, 1, termr, 2, 0))
	b.expectDrops(nil)
}

func TestQuotasThatEndWithTime(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		trigger int
		quota   func(lasting time.Duration) []*ie.IE
	}{
		"time quota":    {timqu, func(d time.Duration) []*ie.IE { return []*ie.IE{ie.NewTimeQuota(d)} }},
		"holding time":  {quhti, func(d time.Duration) []*ie.IE { return []*ie.IE{quotaOf(100), ie.NewQuotaHoldingTime(d)} }},
		"validity time": {quvti, func(d time.Duration) []*ie.IE { return []*ie.IE{quotaOf(100), ie.NewQuotaValidityTime(d)} }},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			start := time.Now()
			u := b.plan().measure(1).establish(createURR(1, c.trigger, c.quota(time.Hour)...))
			u.exchange(2, 1)
			u.grant(c.quota(time.Second)...)
			u.expectUsage(used(1, 0, uint64(c.trigger), 2, 1))
			notBefore(t, start, time.Second)
			u.send(u.up())
			b.n6.send(u.down())
			b.expectDrops(drops{"quota": 2})
			u.grant(c.quota(time.Hour)...)
			u.exchange(1, 1)
		})
	}
}
