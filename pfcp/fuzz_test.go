package pfcp

import (
	"math"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// FuzzDatagram gives the agent a datagram from an associated SMF, aimed at a live session.
func FuzzDatagram(f *testing.F) {
	seed := func(kind uint8, ies ...*ie.IE) { f.Add(must(build(kind, 0, 1000, ies...).Marshal())) }
	node := ie.NewNodeID("192.0.2.10", "", "")
	rich := richRules()
	seed(message.MsgTypeSessionEstablishmentRequest, append([]*ie.IE{node, ie.NewFSEID(9, gnb.AsSlice(), nil)}, plainRules("10.0.0.9", rich...)...)...)
	seed(message.MsgTypeSessionModificationRequest, rich...)
	seed(message.MsgTypeSessionModificationRequest, ie.NewRemoveURR(ie.NewURRID(1)), createURR(1, perio, ie.NewMeasurementPeriod(time.Second)),
		ie.NewRemovePDR(ie.NewPDRID(1)), goIdle, ie.NewPFCPSMReqFlags(5))
	seed(message.MsgTypeSessionDeletionRequest)
	seed(message.MsgTypeSessionSetDeletionRequest, node, ie.NewFQCSID("192.0.2.10", 1))
	seed(message.MsgTypeAssociationSetupRequest, node, ie.NewRecoveryTimeStamp(time.Unix(0, 0)),
		ie.NewPFCPSessionRetentionInformation(ie.NewCPPFCPEntityIPAddress(gnb.AsSlice(), nil)))
	seed(message.MsgTypeSessionReportResponse, accepted, ie.NewPFCPSRRspFlags(1), extendedBuffering(time.Minute, 300))

	f.Fuzz(func(t *testing.T, payload []byte) {
		simulate(t, func(r *rig) {
			p := r.plain(createURR(1, volth, totalThreshold(10)))
			p.modify(goIdle)
			r.onReport = lose
			p.buffer(2)
			payload := append([]byte(nil), payload...)
			if len(payload) >= 16 && payload[0]&1 != 0 {
				copy(payload[4:], must(build(message.MsgTypeSessionDeletionRequest, p.seid, 0).Marshal())[4:12])
				if payload[1] == message.MsgTypeSessionReportResponse {
					copy(payload[12:], r.sent[len(r.sent)-1][12:15])
				}
			}
			r.write(payload)
			r.pass(time.Second)
			r.onReport = nil
			for _, s := range r.list(0, 10) {
				q := &pdu{smf: r.smf, seid: s.Session.SEID}
				q.up(1000)
				q.down(1000)
			}
			r.pass(20 * time.Second)
			equal(t, "sessions in the datapath", len(r.dp.sessions), len(r.list(0, maxPage)))
			equal(t, "sessions counted", r.metric("hopon_sessions"), len(r.dp.sessions))
		})
	})
}

// FuzzModification leaves out the agent, and so goes deeper into rules and meters in the same time.
func FuzzModification(f *testing.F) {
	body := func(ies ...*ie.IE) []byte {
		return must(build(message.MsgTypeSessionModificationRequest, 0, 0, ies...).Marshal())[16:]
	}
	establishment := body(plainRules("10.0.0.1", richRules()...)...)
	for _, rule := range richRules() {
		f.Add(body(rule))
	}
	f.Add(body(ie.NewRemoveURR(ie.NewURRID(3)), createURR(3, perio, ie.NewMeasurementPeriod(time.Second)), ie.NewRemoveQER(ie.NewQERID(3))))
	f.Add(body(updateURR(4, ie.NewMeasurementInformation(10), ie.NewTimeQuota(time.Second)), query(3)))
	f.Add(body(updatePDR(1, pdi(access, ie.NewSDFFilter("", "", "", "", 9), ie.New(ie.UEIPAddress, []byte{0x30})))))

	f.Fuzz(func(t *testing.T, modification []byte) {
		var d wire.Decoder
		now, reader := clock.Now(), rules.NewReader(newFakeDatapath(), 32473)
		old := reader.Establish(&d, establishment, 1, now).State
		draft := reader.Modify(&d, modification, old, now)
		untouched := rules.NewReader(newFakeDatapath(), 32473).Establish(new(wire.Decoder), establishment, 1, now).State
		if !reflect.DeepEqual(old, untouched) {
			t.Fatal("reading a modification changed the session in use")
		}
		if d.Refusal != nil {
			if d.Refusal.Cause.Name() == "" || d.Refusal.Reason == "" {
				t.Fatalf("refused with %+v", *d.Refusal)
			}
			return
		}
		readings := make([]session.Usage, len(draft.Session.URRs))
		for step := range 20 {
			for i, urr := range draft.Session.URRs {
				readings[i].URR = urr.ID
				if draft.Meters[i].ID != urr.ID {
					t.Fatalf("URR %d has the meter of URR %d", urr.ID, draft.Meters[i].ID)
				}
				if step%3 == 0 {
					readings[i].Uplink.Bytes += 400
				}
			}
			draft.Meters.Observe(readings, now)
			draft.Meters.Collect(usage.Query{}, now)
			next := draft.Meters.Deadline()
			if next.Reached(now) {
				t.Fatalf("the next reading is due %v before this one, so the agent would spin", now.Sub(next))
			}
			now = max(now, clock.Earlier(next, now.Add(time.Hour)))
		}
	})
}

// FuzzConfig checks that the settings that are accepted can be served.
func FuzzConfig(f *testing.F) {
	const second = int64(time.Second)
	f.Add("192.0.2.1:8805", "", "192.0.2.2:8805", "192.0.2.0/24", 3*second, 3, 10*second, 600*second)
	f.Add("[::ffff:192.0.2.1]:9", "UPF-1.example.", "[::ffff:192.0.2.2]:9", "", second, 0, second, int64(0))
	f.Add("[fe80::1%n4]:8805", "2001:db8::1", "[fe80::2%n4]:8805", "fe80::/10", second, 9, second, second)
	f.Add("192.0.2.1:8805", "", "", "", second, 3, second, int64(2_400_000*time.Hour))
	f.Add("192.0.2.1:8805", "", "", "", second, math.MaxInt, second, second)
	f.Add("0.0.0.0:8805", "a..b", "", "", -second, -1, int64(0), -second)
	f.Fuzz(func(t *testing.T, local, node, smf, allow string, t1 int64, n1 int, heartbeat, retention int64) {
		cfg := DefaultConfig()
		cfg.Addr, _ = netip.ParseAddrPort(local)
		cfg.NodeID, cfg.T1, cfg.N1, cfg.Heartbeat, cfg.Retention = node, time.Duration(t1), n1, time.Duration(heartbeat), time.Duration(retention)
		if a, err := netip.ParseAddrPort(smf); err == nil {
			cfg.Associate = append(cfg.Associate, a)
		}
		if p, err := netip.ParsePrefix(allow); err == nil {
			cfg.Allow = append(cfg.Allow, p)
		}
		encoded, err := cfg.normalize()
		if err != nil {
			return
		}
		own := cfg.Addr.Addr()
		if !own.IsValid() || own.IsUnspecified() || own.IsMulticast() || own.Is4In6() {
			t.Errorf("accepted %v for F-SEIDs", own)
		}
		want := strings.TrimSuffix(node, ".")
		if node == "" {
			want = own.WithZone("").String()
		} else if a, err := netip.ParseAddr(node); err == nil {
			want = a.Unmap().WithZone("").String()
		}
		if got, err := ie.New(ie.NodeID, encoded).NodeID(); got != want || err != nil || len(encoded) > 256 {
			t.Errorf("the Node ID %q became %x, which go-pfcp reads as %q, %v", want, encoded, got, err)
		}
		for _, a := range cfg.Associate {
			to := a.Addr().Unmap().WithZone("")
			if to.Is4() != own.Is4() || a.Port() == 0 || cfg.Allow != nil && !cfg.Allow[0].Contains(to) {
				t.Errorf("accepted %v as an SMF of %v, which hears only %v", a, own, cfg.Allow)
			}
		}
		longest := max(float64(cfg.T1)*(float64(cfg.N1)+1), float64(cfg.Heartbeat), float64(cfg.Retention))
		if float64(clock.Now())+longest > math.MaxInt64 || cfg.T1 <= 0 || cfg.N1 < 0 || cfg.Heartbeat <= 0 || cfg.Retention < 0 {
			t.Errorf("accepted the times of %+v", cfg)
		}
	})
}
