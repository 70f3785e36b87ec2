// Package rules reads the rules of a session request onto a copy of the session, and checks
// the result as a whole. It changes nothing that is in use, so a refusal needs no undoing.
package rules

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// State is what an SMF has provisioned for a session.
type State struct {
	Session   *session.Session
	Meters    usage.Meters // one for each URR, in the same order
	Buffering Buffering

	DNN        string
	Sets       Sets
	Inactivity time.Duration // User Plane Inactivity Timer; zero is off
}

// A Draft is a session as a request would leave it, and what else the request asks for. It is valid until the next is read.
type Draft struct {
	State
	Old          *session.Session // without rules, for an establishment
	EndMarkers   []uint32
	DropBuffered bool         // DROBU
	Created      wire.Builder // Created PDR and Created Candidate IEs for the response

	Removed usage.Meters // URRs that end; the datapath gives their last usage
	Ended   usage.Meters // URRs that end, and whose ID the request uses again
	Query   usage.Query
	Asks    bool // for usage reports, by query or by removing a URR

	InactivitySet bool
}

// An Allocator finds free tunnels and addresses without claiming them.
type Allocator interface {
	NewFTEID(source session.Interface, reference session.Reference, instance string) (session.FTEID, error)
	NewUEAddressIn(dnn string, v4, v6 bool) (session.UEAddress, error)
}

// maxNames bounds the names that sessions share a copy of. A network has a handful.
const maxNames = 1024

// A Reader reads one request at a time.
type Reader struct {
	allocator Allocator
	vendor    wire.Vendor
	names     map[string]string

	// The rest belongs to the present request.
	d          *wire.Decoder
	request    wire.Scanner // before its first IE
	draft      Draft
	now        clock.Instant
	defined    []session.Filter  // filters that have an ID and content
	references []*session.Filter // filters that have only an ID
	undirected []uint32          // FARs created without a destination
}

// NewReader returns a Reader that draws on the allocator.
func NewReader(allocator Allocator, vendor wire.Vendor) *Reader {
	return &Reader{allocator: allocator, vendor: vendor, names: map[string]string{}}
}

func (r *Reader) begin(d *wire.Decoder, ies wire.Scanner, state State, old *session.Session, now clock.Instant) {
	r.d, r.request, r.now = d, ies, now
	r.draft = Draft{State: state, Old: old, Created: r.draft.Created[:0]}
	r.defined, r.references, r.undirected = r.defined[:0], r.references[:0], r.undirected[:0]
}

// Establish reads a Session Establishment Request. The Draft is void if d has a Refusal.
func (r *Reader) Establish(d *wire.Decoder, body []byte, seid uint64, now clock.Instant) *Draft {
	ies := d.Scan(body)
	service := r.serviceType(ies)
	if service != session.SharedTunnels {
		ies.Need(ie.CreatePDR, "Create PDR")
		ies.Need(ie.CreateFAR, "Create FAR")
	}
	// Exact sizes, since these tables are most of a session's memory.
	urrs := min(ies.Count(ie.CreateURR), session.MaxURRs)
	r.begin(d, ies, State{Meters: make(usage.Meters, 0, urrs), Session: &session.Session{
		SEID: seid,
		PDRs: make([]session.PDR, 0, min(ies.Count(ie.CreatePDR), session.MaxPDRs)),
		FARs: make([]session.FAR, 0, min(ies.Count(ie.CreateFAR), session.MaxFARs)),
		QERs: make([]session.QER, 0, min(ies.Count(ie.CreateQER), session.MaxQERs)),
		URRs: make([]session.URR, 0, urrs),
	}}, &noRules, now)
	r.becomeService(service)
	r.each(ies, (*Reader).create)
	r.readSession(ies)
	r.check()
	return &r.draft
}

var noRules session.Session

// Modify reads a Session Modification Request. The order of its IEs carries no meaning, so
// removals come first, then creations, then updates. The Draft is void if d has a Refusal.
func (r *Reader) Modify(d *wire.Decoder, body []byte, old State, now clock.Instant) *Draft {
	state := old
	state.Session, state.Meters = old.Session.Clone(), old.Meters.Clone()
	ies := d.Scan(body)
	r.begin(d, ies, state, old.Session, now)
	r.each(ies, (*Reader).remove)
	r.each(ies, (*Reader).create)
	r.each(ies, (*Reader).update)
	r.unlinkQERs()
	r.readSession(ies)
	r.readQueries(ies)
	r.check()
	return &r.draft
}

// ReadsUsage reports whether a Session Modification Request may need the meters up to date.
func ReadsUsage(ies wire.Scanner) bool {
	for ies.Next() {
		switch ies.Type {
		case ie.CreateURR, ie.UpdateURR, ie.RemoveURR, ie.QueryURR, ie.PFCPSMReqFlags:
			return true
		}
	}
	return false
}

func (r *Reader) each(ies wire.Scanner, read func(*Reader, uint16, wire.Scanner)) {
	for ies.Next() {
		read(r, ies.Type, ies.Group())
		r.d.Rule = wire.Rule{}
	}
}

// create replaces a rule that exists: see workaround.go.
func (r *Reader) create(kind uint16, ies wire.Scanner) {
	switch kind {
	case ie.CreatePDR:
		r.createPDR(ies)
	case ie.CreateFAR:
		r.createFAR(ies)
	case ie.CreateQER:
		r.createQER(ies)
	case ie.CreateURR:
		r.createURR(ies)
	case ie.CreateBAR:
		r.draft.Session.BAR = &session.BAR{ID: uint8(r.id(ies, session.KindBAR))}
		r.draft.Buffering.Delay, r.draft.Buffering.suggested = 0, 0
		r.draft.Buffering.read(ies)
	}
}

func (r *Reader) update(kind uint16, ies wire.Scanner) {
	s := r.draft.Session
	switch kind {
	case ie.UpdatePDR:
		if p := s.PDR(uint16(r.id(ies, session.KindPDR))); r.exists(p != nil) {
			r.readPDR(ies, p, p.Local)
		}
	case ie.UpdateFAR:
		if f := s.FAR(r.id(ies, session.KindFAR)); r.exists(f != nil) {
			r.readFAR(ies, f, true)
		}
	case ie.UpdateQER:
		if q := s.QER(r.id(ies, session.KindQER)); r.exists(q != nil) {
			readQER(ies, q)
		}
	case ie.UpdateURR:
		if i := r.draft.Meters.Index(r.id(ies, session.KindURR)); r.exists(i >= 0) {
			r.draft.Meters[i].Provision(ies, &s.URRs[i], r.now)
		}
	case ie.UpdateBARWithinSessionModificationRequest:
		// A session buffers without a BAR too, so there is always something to update.
		if id := uint8(r.id(ies, session.KindBAR)); s.BAR == nil {
			s.BAR = &session.BAR{ID: id}
		}
		if r.exists(r.hasBAR(ies)) {
			r.draft.Buffering.read(ies)
		}
	}
}

// remove accepts a rule that does not exist. The session is then as the SMF wants it, and a refusal
// would fail the rest of the request, which may be a handover.
func (r *Reader) remove(kind uint16, ies wire.Scanner) {
	s := r.draft.Session
	switch kind {
	case ie.RemovePDR:
		cut(&s.PDRs, s.PDR(uint16(r.id(ies, session.KindPDR))))
	case ie.RemoveFAR:
		cut(&s.FARs, s.FAR(r.id(ies, session.KindFAR)))
	case ie.RemoveQER:
		cut(&s.QERs, s.QER(r.id(ies, session.KindQER)))
	case ie.RemoveURR:
		r.removeURR(r.id(ies, session.KindURR))
	case ie.RemoveBAR:
		if r.hasBAR(ies) {
			s.BAR, r.draft.Buffering = nil, Buffering{}
		}
	}
}

var idIEs = [...]struct {
	kind uint16
	name string
	size int
}{
	session.KindPDR: {ie.PDRID, "PDR ID", 2},
	session.KindFAR: {ie.FARID, "FAR ID", 4},
	session.KindQER: {ie.QERID, "QER ID", 4},
	session.KindURR: {ie.URRID, "URR ID", 4},
	session.KindBAR: {ie.BARID, "BAR ID", 1},
}

// id reads a rule's ID, and blames that rule for the faults that follow.
func (r *Reader) id(ies wire.Scanner, kind session.RuleKind) uint32 {
	layout := idIEs[kind]
	id := uint32(ies.Need(layout.kind, layout.name).Uint(layout.size))
	r.d.Rule = wire.NewRule(kind, id)
	return id
}

func (r *Reader) exists(found bool) bool {
	if !found {
		r.d.Refuse(wire.RuleFailure, 0, "the session has no such rule; create it first")
	}
	return found
}

func (r *Reader) fail(kind session.RuleKind, id uint32, format string, args ...any) {
	r.d.Rule = wire.NewRule(kind, id)
	r.d.Refuse(wire.RuleFailure, 0, format, args...)
}

// place returns the rule that exists, or else a new one at the end of the table.
func place[R any](d *wire.Decoder, table *[]R, existing *R, limit int) *R {
	if existing != nil {
		return existing
	}
	if len(*table) == limit {
		d.Refuse(wire.RuleFailure, 0, "a session has at most %d rules of that kind; remove one first", limit)
	}
	*table = append(*table, *new(R))
	return &(*table)[len(*table)-1]
}

// cut takes a rule out of its table, and reports whether it was there.
func cut[R any](table *[]R, rule *R) bool {
	for i := range *table {
		if &(*table)[i] == rule {
			*table = slices.Delete(*table, i, i+1)
			return true
		}
	}
	return false
}

// name reads a Network Instance or DNN, and shares the text between sessions.
func (r *Reader) name(value []byte) string {
	name, ok := r.names[string(value)]
	if !ok {
		if len(r.names) == maxNames {
			clear(r.names)
		}
		name = wire.Name(value)
		if len(value) <= len(name)+2 { // a value that Name cut short is not worth its memory
			r.names[string(value)] = name
		}
	}
	return name
}

// check looks at what no single rule shows.
func (r *Reader) check() {
	if r.d.Refusal != nil {
		return
	}
	s := r.draft.Session
	r.resolveFilters()
	for _, id := range r.undirected {
		r.direct(id)
	}
	filters := 0
	for i := range s.PDRs {
		p := &s.PDRs[i]
		if s.FAR(p.FAR) == nil {
			r.fail(session.KindPDR, uint32(p.ID), "it names FAR %d, which the session does not have", p.FAR)
			return
		}
		for _, id := range p.QERs {
			if s.QER(id) == nil {
				r.fail(session.KindPDR, uint32(p.ID), "it names QER %d, which the session does not have", id)
			}
		}
		filters += len(p.Filters)
		if filters > session.MaxFilters {
			r.fail(session.KindPDR, uint32(p.ID), "a session has at most %d SDF filters; merge some", session.MaxFilters)
		}
	}
	for i := range s.URRs {
		if u := &s.URRs[i]; u.HasQuotaFAR && s.FAR(u.QuotaFAR) == nil {
			r.fail(session.KindURR, u.ID, "its FAR for quota action is %d, which the session does not have", u.QuotaFAR)
		}
	}
	if r.draft.Buffering.Extended && (r.draft.DropBuffered || !BuffersDownlink(s)) {
		r.draft.Buffering.End()
	}
	r.draft.Buffering.Limit(s)
}
