package rules

import (
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

func (r *Reader) createURR(ies wire.Scanner) {
	draft := &r.draft
	id := r.id(ies, session.KindURR)
	ies.Need(ie.MeasurementMethod, "Measurement Method")
	urr := place(r.d, &draft.Session.URRs, draft.Session.URR(id), session.MaxURRs)
	*urr = session.URR{ID: id}
	if i := draft.Removed.Index(id); i >= 0 {
		draft.Meters = append(draft.Meters, draft.Removed[i].Successor(r.now))
		draft.Ended = append(draft.Ended, draft.Removed[i])
		draft.Removed = slices.Delete(draft.Removed, i, i+1)
	} else if draft.Meters.Index(id) < 0 {
		draft.Meters = append(draft.Meters, usage.New(id, r.now))
	}
	m := &draft.Meters[draft.Meters.Index(id)]
	m.Replace()
	m.Provision(ies, urr, r.now)
}

func (r *Reader) removeURR(id uint32) {
	draft := &r.draft
	if i := draft.Meters.Index(id); i >= 0 {
		draft.Removed = append(draft.Removed, draft.Meters[i])
		draft.Meters = slices.Delete(draft.Meters, i, i+1)
		draft.Session.URRs = slices.Delete(draft.Session.URRs, i, i+1)
		draft.Meters.Follow(id)
		draft.Asks = true
	}
}
