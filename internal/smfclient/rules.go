package smfclient

import (
	"reflect"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
)

// Rules are all the rules of one PFCP session.
type Rules struct {
	PDRs []PDR
	FARs []FAR
	QERs []QER
	URRs []URR
}

// Create returns the IEs that establish the rules.
func (r Rules) Create() []*ie.IE { return r.Since(Rules{}) }

// Since returns the IEs that turn old into r: none if they are equal.
// A FAR that moves from one tunnel to another asks for an End Marker.
func (r Rules) Since(old Rules) []*ie.IE {
	return slices.Concat(
		changes(old.PDRs, r.PDRs, func(p PDR) uint16 { return p.ID }, func(_, p PDR) *ie.IE { return p.Update() }),
		changes(old.FARs, r.FARs, func(f FAR) uint32 { return f.ID }, func(was, f FAR) *ie.IE {
			return f.Update(was.Tunnel.IsValid() && was.Tunnel != f.Tunnel)
		}),
		changes(old.URRs, r.URRs, func(u URR) uint32 { return u.ID }, func(_, u URR) *ie.IE { return u.Update() }),
		changes(old.QERs, r.QERs, func(q QER) uint32 { return q.ID }, func(_, q QER) *ie.IE { return q.Update() }),
	)
}

type rule interface {
	Create() *ie.IE
	Remove() *ie.IE
}

func changes[R rule, ID comparable](old, now []R, id func(R) ID, update func(was, is R) *ie.IE) []*ie.IE {
	index := func(rules []R, like R) int {
		return slices.IndexFunc(rules, func(r R) bool { return id(r) == id(like) })
	}
	var ies []*ie.IE
	for _, r := range old {
		if index(now, r) < 0 {
			ies = append(ies, r.Remove())
		}
	}
	for _, r := range now {
		if i := index(old, r); i < 0 {
			ies = append(ies, r.Create())
		} else if !reflect.DeepEqual(old[i], r) {
			ies = append(ies, update(old[i], r))
		}
	}
	return ies
}
