package api

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"hopon/internal/session"
)

const (
	maxPage = 1000
	// step is how many sessions N4 lists between two of its requests.
	step = 64
	// maxRead bounds the sessions that a search reads for one page, and so its time.
	maxRead = 1 << 16
	// maxOfOneUE is a session in every Network Instance.
	maxOfOneUE = 16
)

type sessionsQuery struct {
	After string `query:"after" doc:"List only SEIDs above this one"`
	Limit int    `query:"limit" default:"1000" minimum:"1" maximum:"1000"`
	UE    string `query:"ue" doc:"A UE's address, or a prefix that overlaps it" example:"10.45.0.2"`
	TEID  string `query:"teid" doc:"A TEID of the UPF or, failing that, of a peer" example:"0x1001"`
	SEID  string `query:"seid" doc:"The UPF's SEID"`
	Slice string `query:"slice" doc:"SST, SST-SD or none" example:"1-00000a"`
}

// A search is for the sessions that pass all of its tests.
type search struct {
	tests []func(*session.Session) bool
	among []uint64 // in order; nil if no index has narrowed it down
}

func (q *search) passes(s *session.Session) bool {
	return !slices.ContainsFunc(q.tests, func(test func(*session.Session) bool) bool { return !test(s) })
}

// narrow keeps the first answer that an index has.
func (q *search) narrow(seids ...uint64) {
	if q.among == nil && len(seids) > 0 {
		q.among = seids
	}
}

// forUE uses the index that packets use. That lacks the sessions which only relay.
func (q *search) forUE(dp Datapath, ue netip.Prefix) {
	q.tests = append(q.tests, func(s *session.Session) bool { return slices.ContainsFunc(s.Prefixes(), ue.Overlaps) })
	if ue.IsSingleIP() {
		q.narrow(dp.OwnersOf(ue.Addr())...)
	}
}

func (q *search) forTEID(dp Datapath, teid uint32) {
	q.tests = append(q.tests, func(s *session.Session) bool { return hasTEID(s, teid) })
	if seid := dp.OwnerOfTEID(teid); seid != 0 {
		q.narrow(seid)
	}
}

func hasTEID(s *session.Session, teid uint32) bool {
	is := func(f session.FTEID) bool { return f.IsValid() && f.TEID == teid }
	if h := s.HopOn; h != nil && (is(h.Own) || slices.ContainsFunc(h.Candidates, func(c session.Candidate) bool { return is(c.Local) || is(c.Remote) })) {
		return true
	}
	return slices.Contains(s.TEIDs(), teid) || slices.ContainsFunc(s.FARs, func(f session.FAR) bool { return is(f.Tunnel) })
}

func (s Source) searchFor(in *sessionsQuery) (*search, error) {
	q := new(search)
	if in.SEID != "" {
		seid, err := parseNumber("seid", in.SEID, 64)
		if err != nil {
			return nil, err
		}
		q.narrow(seid)
	}
	if in.UE != "" {
		ue, err := parseUE(in.UE)
		if err != nil {
			return nil, err
		}
		q.forUE(s.Datapath, ue)
	}
	if in.TEID != "" {
		teid, err := parseNumber("teid", in.TEID, 32)
		if err != nil {
			return nil, err
		}
		q.forTEID(s.Datapath, uint32(teid))
	}
	if in.Slice != "" {
		slice, err := parseSlice(in.Slice)
		if err != nil {
			return nil, err
		}
		q.tests = append(q.tests, func(s *session.Session) bool { return s.Slice == slice })
	}
	return q, nil
}

// listing returns nil if no session has that SEID.
func (s Source) listing(ctx context.Context, seid uint64) (*session.Listing, error) {
	found, err := s.N4.Sessions(ctx, seid-1, 1)
	if len(found) == 0 || found[0].Session.SEID != seid {
		return nil, unavailable(err)
	}
	return &found[0], nil
}

// find returns up to limit sessions, and the SEID to go on after, or zero. It stops once it has read the budget.
func (s Source) find(ctx context.Context, q *search, after uint64, limit, budget int) (found []session.Listing, next uint64, err error) {
	for _, seid := range q.among {
		l, err := s.listing(ctx, seid)
		if err != nil {
			return nil, 0, err
		}
		if l != nil && seid > after && q.passes(l.Session) {
			if found = append(found, *l); len(found) == limit {
				return found, seid, nil
			}
		}
	}
	for ; q.among == nil; budget -= step {
		if budget <= 0 {
			return found, after, nil
		}
		some, err := s.N4.Sessions(ctx, after, step)
		if len(some) == 0 {
			return found, 0, unavailable(err)
		}
		for _, l := range some {
			if after = l.Session.SEID; q.passes(l.Session) {
				if found = append(found, l); len(found) == limit {
					return found, after, nil
				}
			}
		}
	}
	return found, 0, nil
}

func (s Source) listSessions(ctx context.Context, in *sessionsQuery) (page Page, err error) {
	var after uint64
	if in.After != "" {
		if after, err = parseNumber("after", in.After, 64); err != nil {
			return page, err
		}
	}
	q, err := s.searchFor(in)
	if err != nil {
		return page, err
	}
	found, next, err := s.find(ctx, q, after, in.Limit, maxRead)
	page = Page{Sessions: make([]Session, len(found)), Next: next}
	for i, l := range found {
		page.Sessions[i] = summarise(l, s.Datapath.Traffic(l.Session.SEID))
	}
	return page, err
}

func tooMany(name string) error {
	return fmt.Errorf("%s has more than %d sessions: give one UE's address", name, maxOfOneUE)
}
