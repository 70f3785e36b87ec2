package datapath

import (
	"errors"
	"net/netip"
	"testing"

	"hopon/internal/session"
)

func TestTheLastFreeEntryGivesNoTEIDTwice(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	r.remove(1) // its entry has been used
	r.mu.Lock()
	for index := range r.layout.teids {
		if index != upTEID {
			r.setEntry(index, index, 1)
		}
	}
	r.mu.Unlock()
	first, err := r.NewFTEID(session.Access, session.N3, "")
	check(t, err)
	second, err := r.NewFTEID(session.Access, session.N3, "")
	check(t, err)
	if first.TEID == second.TEID {
		t.Fatalf("got %#x twice", first.TEID)
	}
	r.apply(plain(func(s *session.Session) { s.PDR(1).Local, s.PDR(2).Local = first, second }))
	if !r.passes("n3", fromGNB(gpdu(first.TEID, up4.bytes()))) || !r.passes("n3", fromGNB(gpdu(second.TEID, down4.bytes()))) {
		t.Errorf("the two tunnels do not both work: %v", r.drops())
	}
}

func TestATrialChangesNothing(t *testing.T) {
	r := newRig(t, func(c *Config) { c.MaxSessions = 2 })
	r.apply(plain())
	other := r.numbered(2)
	r.apply(other)
	before := r.stock()
	newer := plain(func(s *session.Session) { s.SEID = 3 })
	if rule, ok := errors.AsType[*session.RuleError](r.Apply(session.Change{Session: newer})); !ok || rule.Holder != 1 {
		t.Errorf("in a full table, the session in the way is not named: %v", rule)
	}
	check(t, r.Apply(session.Change{Session: newer, TrialWithout: []uint64{1}}))
	newer.PDR(1).Local = other.PDR(1).Local
	err := r.Apply(session.Change{Session: newer, TrialWithout: []uint64{1}})
	if rule, ok := errors.AsType[*session.RuleError](err); !ok || rule.Holder != 2 {
		t.Errorf("with a third session's TEID, got %v", err)
	}
	if after := r.stock(); after != before || r.Rules(3) != nil || !r.passes("n3", up1000) || !r.passes("n6", down1000) {
		t.Errorf("the tables had %+v, and have %+v", before, after)
	}
}

func TestATrialRefusesWhatWouldBeRefusedWithoutTheOtherSession(t *testing.T) {
	r := newRig(t)
	at := func(seid uint64) *session.Session {
		s := r.numbered(seid)
		s.Allocated, s.PDR(1).UE.V4, s.PDR(2).UE.V4 = session.UEAddress{}, addr("198.18.0.5"), addr("198.18.0.5")
		return s
	}
	r.apply(at(1))
	wider := r.numbered(2)
	wider.Owner, wider.PDR(2).FramedRoutes = 7, []netip.Prefix{prefix("198.18.0.0/24")}
	r.apply(wider)
	err := r.Apply(session.Change{Session: at(3), TrialWithout: []uint64{1}})
	if rule, ok := errors.AsType[*session.RuleError](err); !ok || rule.Holder != 2 {
		t.Errorf("within another SMF's prefix, got %v", err)
	}
}

func TestEachDNNDrawsOnItsOwnPools(t *testing.T) {
	common, ims, common6 := prefix("10.45.0.0/16"), prefix("10.46.0.0/30"), prefix("fd45::/32")
	r := newRig(t, func(c *Config) {
		c.Pools = []netip.Prefix{ims, common, common6}
		c.PoolDNNs = map[netip.Prefix][]string{ims: {"sos", "ims"}}
	})
	for dnn, want := range map[string]netip.Prefix{"": common, "internet": common, "ims.example": common, "sos": ims, "IMS": ims, "ims.mnc001.mcc001.gprs": ims} {
		ue, err := r.NewUEAddressIn(dnn, true, true)
		check(t, err)
		if !want.Contains(ue.V4) || !common6.Overlaps(ue.V6) {
			t.Errorf("%q got %v", dnn, ue)
		}
	}
	for seid := range uint64(2) {
		s := r.numbered(seid + 1)
		var err error
		s.Allocated, err = r.NewUEAddressIn("ims", true, false)
		check(t, err)
		r.apply(s)
	}
	if ue, err := r.NewUEAddressIn("ims", true, false); !errors.Is(err, session.ErrNoAddress) {
		t.Errorf("with its own pool used up, a DNN got %v, %v", ue, err)
	}
}
