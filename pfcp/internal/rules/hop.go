package rules

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

const (
	defaultLifetime = time.Hour
	maxLifetime     = 365 * 24 * time.Hour
)

func (r *Reader) hopOn() *session.HopOn {
	if r.draft.Session.HopOn == nil {
		r.draft.Session.HopOn = new(session.HopOn)
	}
	return r.draft.Session.HopOn
}

// serviceType reads it from a Session Establishment Request.
func (r *Reader) serviceType(ies wire.Scanner) session.ServiceType {
	f, ok := r.vendor.Find(ies, wire.ServiceType)
	if !ok {
		return session.NoService
	}
	kind := session.ServiceType(f.Uint8())
	if kind != session.SharedTunnels && kind != session.Sessionless {
		f.Refuse(wire.ServiceNotSupported, "Service Type %d is unknown: give 1 for shared tunnels or 2 for sessionless", kind)
	}
	return kind
}

func (r *Reader) becomeService(kind session.ServiceType) {
	if kind != session.NoService {
		r.hopOn().Service = kind
	}
	if kind == session.Sessionless {
		r.hopOn().Lifetime = defaultLifetime
	}
}

// readHopOn runs after the rules are read. As with those, removals come first.
func (r *Reader) readHopOn(ies wire.Scanner) {
	for f := ies; f.Next(); {
		if f.Type == wire.RemoveCandidate && r.vendor.Owns(&f) {
			r.removeCandidate(&f)
		}
	}
	for f := ies; f.Next(); {
		if !r.vendor.Owns(&f) {
			continue
		}
		switch f.Type {
		case wire.CreateCandidate:
			r.createCandidate(&f)
		case wire.JoinService:
			r.hopOn().Joined = f.Uint(8)
		case wire.ServiceType:
			if session.ServiceType(f.Uint8()) != r.hopOn().Service {
				f.Refuse(wire.RuleFailure, "a session's Service Type cannot change: establish another")
			}
		case wire.LocationLifetime:
			h := r.hopOn()
			h.Lifetime = time.Duration(f.Uint32()) * time.Second
			if h.Service != session.Sessionless || h.Lifetime == 0 || h.Lifetime > maxLifetime {
				f.Refuse(wire.MandatoryIEIncorrect, "only a sessionless service has a Location Lifetime, of one second to a year")
			}
		}
	}
	switch s, h := r.draft.Session, r.draft.Session.HopOn; {
	case h == nil:
	case h.Joined != 0 && (len(h.Candidates) > 0 || h.Service != session.NoService):
		r.d.Refuse(wire.RuleFailure, wire.JoinService, "a session that joins a service has no candidates of its own and is no service: leave one out")
	case h.Service == session.SharedTunnels && len(s.PDRs)+len(s.FARs)+len(s.QERs)+len(s.URRs) > 0:
		r.d.Refuse(wire.RuleFailure, wire.ServiceType, "a service of shared tunnels has no rules: give them to its members")
	}
}

// candidateID reads the ID in a grouped IE, and returns the candidate's place, or -1.
func (r *Reader) candidateID(group *wire.Scanner) (uint16, int) {
	f, ok := r.vendor.Find(group.Group(), wire.CandidateID)
	if !ok {
		r.d.Refuse(wire.MandatoryIEMissing, wire.CandidateID, "the mandatory IE Candidate ID is missing")
	}
	id := f.Uint16()
	if id == 0 {
		f.Refuse(wire.MandatoryIEIncorrect, "candidate 0 is the session's own tunnel: change it with Update FAR")
	}
	return id, slices.IndexFunc(r.hopOn().Candidates, func(c session.Candidate) bool { return c.ID == id })
}

func (r *Reader) removeCandidate(group *wire.Scanner) {
	id, i := r.candidateID(group)
	if i < 0 {
		group.Refuse(wire.RuleFailure, "the session has no candidate %d: create it first", id)
		return
	}
	r.hopOn().Candidates = slices.Delete(r.hopOn().Candidates, i, i+1)
}

// createCandidate replaces one with the same ID, whose F-TEID stays unless the request gives another.
func (r *Reader) createCandidate(group *wire.Scanner) {
	h, limit := r.hopOn(), session.MaxCandidates
	if h.Service != session.NoService {
		limit = session.MaxServiceCandidates
	}
	id, i := r.candidateID(group)
	if i < 0 {
		i = len(h.Candidates)
		if i == limit {
			group.Refuse(wire.NoResources, "the session has the most candidates that it can, %d: remove one first", limit)
			return
		}
		h.Candidates = append(h.Candidates, session.Candidate{ID: id})
	}
	c, outer := &h.Candidates[i], group.Group().Need(ie.OuterHeaderCreation, "Outer Header Creation")
	c.Remote = readCreation(outer)
	if !c.Remote.IsValid() {
		outer.Refuse(wire.MandatoryIEIncorrect, "candidate %d has no address: give its access node's", id)
	}
	if slices.ContainsFunc(h.Candidates, func(other session.Candidate) bool { return other.ID != id && other.Remote == c.Remote }) {
		outer.Refuse(wire.RuleFailure, "candidate %d has the tunnel of another: give each its own TEID", id)
	}

	// Unless the request says otherwise, the uplink has the families of the downlink.
	uplink, wanted := session.PDR{Reference: r.accessReference()}, choice{fteid: fteidCH}
	if c.Remote.V4.IsValid() != c.Remote.V6.IsValid() {
		wanted.fteid |= map[bool]uint8{true: fteidV4, false: fteidV6}[c.Remote.V4.IsValid()]
	}
	if f, ok := group.Group().Find(ie.FTEID); ok {
		wanted.readFTEID(&f, &uplink)
	}
	told := uplink.Local
	if !told.IsValid() && r.d.Refusal == nil {
		var err error
		uplink.Local = c.Local
		if !c.Local.IsValid() {
			uplink.Local, err = r.allocator.NewFTEID(session.Access, uplink.Reference, uplink.NetworkInstance)
			r.refuseFor(err)
		}
		told = r.families(uplink.Local, wanted.fteid)
	}
	c.Local = uplink.Local

	b := &r.draft.Created
	start := r.vendor.Open(b, wire.CreatedCandidate)
	r.vendor.Uint(b, wire.CandidateID, 2, uint64(id))
	b.FTEID(told)
	b.Close(start)
}

// accessReference tells whether the session's Access side is N3 or N9.
func (r *Reader) accessReference() session.Reference {
	for _, p := range r.draft.Session.PDRs {
		if p.Source == session.Access && p.Local.IsValid() {
			return p.Reference
		}
	}
	return session.Unstated
}
