package api

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// The directions.
const (
	Uplink   = "uplink"
	Downlink = "downlink"
)

// Rules are a session's. Their words are for people, and may change.
type Rules struct {
	Session Session  `json:"session"`
	PDRs    []Rule   `json:"pdrs" doc:"The uplink's and then the downlink's, each by precedence"`
	HopOn   []string `json:"hop_on,omitempty"`
}

// A Rule is a PDR with all that its packets meet. Its counts begin anew when its set of URRs changes.
type Rule struct {
	ID         uint16     `json:"id"`
	Direction  string     `json:"direction" enum:"uplink,downlink"`
	Precedence uint32     `json:"precedence"`
	Matches    string     `json:"matches"`
	Filters    []string   `json:"filters" doc:"One of them must match too, if there are any"`
	QERs       []RuleText `json:"qers"`
	URRs       []RuleText `json:"urrs"`
	FAR        RuleText   `json:"far"`
	Forwarded  Count      `json:"forwarded"`
	Dropped    Count      `json:"dropped"`
	LastDrop   *LastDrop  `json:"last_drop,omitempty"`
}

// A RuleText is a QER, URR or FAR in words.
type RuleText struct {
	ID    uint32 `json:"id"`
	Words string `json:"words"`
}

// A LastDrop is a PDR's latest.
type LastDrop struct {
	Reason string    `json:"reason"`
	Time   time.Time `json:"time"`
}

type rulesQuery struct {
	SEID string `path:"seid" doc:"The UPF's SEID, in decimal or after 0x"`
}

func (s Source) rules(ctx context.Context, in *rulesQuery) (Rules, error) {
	seid, err := parseNumber("seid", in.SEID, 64)
	if err != nil {
		return Rules{}, err
	}
	l, err := s.listing(ctx, seid)
	if err != nil {
		return Rules{}, err
	}
	seen := s.Datapath.Observe(seid)
	if l == nil || seen == nil {
		return Rules{}, huma.Error404NotFound(fmt.Sprintf("no session has the SEID %#x: see `upf sessions`", seid))
	}
	l.Session = seen.Rules // a request may have come between the two
	all := Rules{Session: summarise(*l, seen.Traffic), PDRs: []Rule{}, HopOn: hopOnWords(seen)}
	for i := range seen.Rules.PDRs {
		all.PDRs = append(all.PDRs, ruleOf(seen, &seen.Rules.PDRs[i]))
	}
	slices.SortFunc(all.PDRs, func(a, b Rule) int {
		return cmp.Or(cmp.Compare(b.Direction, a.Direction), cmp.Compare(a.Precedence, b.Precedence), cmp.Compare(a.ID, b.ID))
	})
	return all, nil
}

func directionOf(s *session.Session, p *session.PDR) string {
	if s.Uplink(p) {
		return Uplink
	}
	return Downlink
}

func ruleOf(seen *observe.Session, p *session.PDR) Rule {
	s, counted := seen.Rules, seen.PDRs[p.ID]
	r := Rule{
		ID: p.ID, Direction: directionOf(s, p), Precedence: p.Precedence, Matches: pdiWords(s, p),
		Filters: []string{}, QERs: []RuleText{}, URRs: []RuleText{}, FAR: RuleText{p.FAR, farWords(seen, p, s.FAR(p.FAR))},
		Forwarded: Count(counted.Forwarded), LastDrop: lastDropOf(counted.DropCounters),
	}
	var dropped session.Count
	for _, counters := range counted.DropCounters {
		dropped = dropped.Add(counters.Count)
	}
	r.Dropped = Count(dropped)
	for _, f := range p.Filters {
		r.Filters = append(r.Filters, filterWords(f))
	}
	for _, id := range p.QERs {
		r.QERs = append(r.QERs, RuleText{id, qerWords(s.QER(id), s.Uplink(p))})
	}
	for _, id := range p.URRs {
		r.URRs = append(r.URRs, RuleText{id, urrWords(seen, p, id)})
	}
	return r
}

func lastDropOf(all []observe.DropCounters) (last *LastDrop) {
	for _, counters := range all {
		if len(counters.Reasons) > 0 && (last == nil || counters.Last.After(last.Time)) {
			last = &LastDrop{counters.Reasons[0], counters.Last}
		}
	}
	return last
}
