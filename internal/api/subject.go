package api

import (
	"context"
	"math"
	"net/netip"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// A subject is what `upf why` is asked about: the sessions that have an address, a SEID or a TEID, now or before.
type subject struct {
	kind, value string       // in words
	ue          netip.Prefix // if it is an address or a prefix
	live        *search
	had         func(*observe.EndedSession) bool
}

func (s Source) subjectOf(in *whyQuery) (asked subject, err error) {
	given := slices.DeleteFunc([]string{in.UE, in.SEID, in.TEID}, func(value string) bool { return value == "" })
	if len(given) != 1 {
		return asked, huma.Error422UnprocessableEntity("give one of ue, seid and teid")
	}
	asked.value = given[0]
	asked.live, err = s.searchFor(&sessionsQuery{UE: in.UE, SEID: in.SEID, TEID: in.TEID})
	if err != nil {
		return asked, err
	}
	// The search has refused a value that does not parse.
	switch number, _ := parseNumber("", asked.value, 64); {
	case in.SEID != "":
		asked.kind = "SEID"
		asked.had = func(e *observe.EndedSession) bool { return e.SEID == number }
	case in.TEID != "":
		asked.kind = "TEID"
		asked.had = func(e *observe.EndedSession) bool { return slices.Contains(e.TEIDs, uint32(number)) }
	default:
		ue, _ := parseUE(in.UE)
		asked.kind, asked.ue = "address", ue
		asked.had = func(e *observe.EndedSession) bool { return slices.ContainsFunc(e.UE, ue.Overlaps) }
	}
	return asked, nil
}

// sessionsOf returns the subject's live sessions.
func (s Source) sessionsOf(ctx context.Context, asked subject) ([]session.Listing, error) {
	found, _, err := s.find(ctx, asked.live, 0, maxOfOneUE+1, math.MaxInt)
	if len(found) > maxOfOneUE {
		return nil, huma.Error422UnprocessableEntity(tooMany(asked.value).Error())
	}
	return found, err
}

// addressIn returns the address of a session that the answer is to speak of: the one that was asked for,
// or else the session's first. It is not valid for a session that only relays.
func (asked subject) addressIn(rules *session.Session) netip.Addr {
	if asked.ue.IsSingleIP() {
		return asked.ue.Addr()
	}
	for _, p := range rules.Prefixes() {
		if !asked.ue.IsValid() || asked.ue.Overlaps(p) {
			return p.Addr()
		}
	}
	return netip.Addr{}
}
