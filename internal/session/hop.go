package session

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// Limits of hop-on.
const (
	MaxCandidates        = 8
	MaxServiceCandidates = 256
	MaxServiceBits       = 20 // a sessionless prefix has at most 1<<20 addresses or /64s
)

// ServiceType says what a session is to other UEs. The values are those on the wire.
type ServiceType uint8

// A session of the first type serves one UE.
const (
	NoService ServiceType = iota
	SharedTunnels
	Sessionless
)

// HopOn is a session's part in hop-on. See docs/hop-on.md.
type HopOn struct {
	Own        FTEID // where candidate 0's downlink goes, if that is known yet
	Candidates []Candidate
	Joined     uint64        // the SEID of the service whose candidates it has instead
	Lifetime   time.Duration // of a sessionless UE's location
	Service    ServiceType
}

// A Candidate is a pair of tunnels to an access node, ready before the UE is there.
type Candidate struct {
	ID            uint16
	Remote, Local FTEID
}

// Hops reports whether uplink moves the session's downlink.
func (s *Session) Hops() bool {
	h := s.HopOn
	return h != nil && h.Service != SharedTunnels && (len(h.Candidates) > 0 || h.Joined != 0 || h.Service == Sessionless)
}

// Follows reports whether a FAR sends the downlink to the active candidate.
func (s *Session) Follows(f *FAR) bool { return s.Hops() && s.isDownlink(f) }

func (s *Session) isDownlink(f *FAR) bool {
	return f.Destination == Access && slices.ContainsFunc(s.PDRs, func(p PDR) bool { return p.FAR == f.ID && p.Source != Access })
}

// OwnTEID returns candidate 0's TEID, or an error if the session has none or several.
func (s *Session) OwnTEID() (uint32, error) {
	var own *PDR
	for i := range s.PDRs {
		p := &s.PDRs[i]
		if !p.Local.IsValid() || !s.fromUE(p) {
			continue
		}
		if own != nil && own.Local.TEID != p.Local.TEID {
			return 0, Refuse(KindPDR, uint32(p.ID), "a session with candidates has one Access F-TEID, and PDR %d has another: remove the candidates first", own.ID)
		}
		own = p
	}
	if own == nil {
		return 0, s.refuseWhole("a session with candidates needs an uplink PDR with an Access F-TEID: add one, or remove the candidates")
	}
	return own.Local.TEID, nil
}

func (s *Session) refuseWhole(format string, args ...any) error {
	id := uint16(0)
	if len(s.PDRs) > 0 {
		id = s.PDRs[0].ID
	}
	return Refuse(KindPDR, uint32(id), format, args...)
}

// namedTunnel returns the tunnel of the downlink FARs, or an error if they differ.
func (s *Session) namedTunnel() (named FTEID, err error) {
	for i := range s.FARs {
		if f := &s.FARs[i]; f.Tunnel.IsValid() && s.isDownlink(f) {
			if named.IsValid() && named != f.Tunnel {
				err = Refuse(KindFAR, f.ID, "a session with candidates has one downlink tunnel: give every downlink FAR the same, or remove the candidates")
			}
			named = f.Tunnel
		}
	}
	return named, err
}

// SettleHopOn checks a session after a request, and works out what its downlink FARs mean
// for its candidates. It returns the one that the request makes active, or nil.
func (s *Session) SettleHopOn(old *Session, candidates []Candidate) (activate *uint16, err error) {
	if !s.Hops() && !old.Hops() {
		return nil, nil
	}
	h := s.HopOn
	was, _ := old.namedTunnel()
	named, err := s.namedTunnel()
	if !old.Hops() {
		h.Own = was
	}
	i := slices.IndexFunc(candidates, func(c Candidate) bool { return c.Remote == named })
	switch {
	case !named.IsValid() || h.Service == Sessionless:
		h.Own = named
	case named == was && i < 0:
		// The candidate that the FARs named may have gone.
		s.renameTunnel(was, h.Own)
	case named == was:
	case i >= 0 && named != h.Own:
		activate = new(candidates[i].ID)
	default:
		h.Own, activate = named, new(uint16(0))
	}
	if !s.Hops() {
		return nil, nil
	}
	if err == nil {
		_, err = s.OwnTEID()
	}
	if err == nil {
		err = s.checkHoppingUEs()
	}
	return activate, err
}

func (s *Session) renameTunnel(from, to FTEID) {
	for i := range s.FARs {
		if f := &s.FARs[i]; f.Tunnel == from && s.isDownlink(f) {
			f.Tunnel = to
		}
	}
}

func (s *Session) checkHoppingUEs() error {
	prefixes := s.Prefixes()
	if len(prefixes) == 0 {
		return s.refuseWhole("a session with candidates needs a UE address, by which its uplink is known: add one to a PDI")
	}
	for i := 0; s.HopOn.Service == Sessionless && i < len(prefixes); i++ {
		p := prefixes[i]
		if size := UnitBits(p.Addr()) - p.Bits(); size < 0 || size > MaxServiceBits {
			return s.refuseWhole("a sessionless service cannot have %v: give a /%d to /%d", p, UnitBits(p.Addr())-MaxServiceBits, UnitBits(p.Addr()))
		}
		if slices.ContainsFunc(prefixes[:i], func(other netip.Prefix) bool { return other.Addr().Is4() == p.Addr().Is4() }) {
			return s.refuseWhole("a sessionless service has one prefix of each family, and %v is a second: make another service for it", p)
		}
	}
	return nil
}

// UnitBits is the length of the prefix that one UE has.
func UnitBits(a netip.Addr) int { return min(a.BitLen(), 64) }

// Refuse returns a RuleError.
func Refuse(kind RuleKind, id uint32, format string, args ...any) error {
	return &RuleError{Kind: kind, ID: id, Reason: fmt.Sprintf(format, args...)}
}
