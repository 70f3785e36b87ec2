package rules

import (
	"slices"
	"strings"

	"hopon/internal/session"
	"hopon/pfcp/internal/sdf"
	"hopon/pfcp/internal/wire"
)

// Flags of SDF Filter (clause 8.2.5).
const (
	sdfFD = 1 << iota
	sdfTTC
	sdfSPI
	sdfFL
	sdfBID
)

func (r *Reader) readFilter(f *wire.Scanner, p *session.PDR) {
	if len(p.Filters) == session.MaxFilters {
		f.Refuse(wire.RuleFailure, "a session has at most %d SDF filters; merge some", session.MaxFilters)
		return
	}
	var filter session.Filter
	var flags uint16
	if len(f.Value) > 0 {
		flags = f.Uint16() >> 8 // the second octet is spare
	}
	var text string
	if flags&sdfFD != 0 {
		text = strings.Trim(string(f.Bytes(int(f.Uint16()))), " \t\r\n\x00")
	}
	if text == "" {
		flags &^= sdfFD
	} else {
		var err error
		if filter, err = sdf.Parse(text); err != nil {
			f.Refuse(wire.RuleFailure, "flow description %.120q: %v", text, err)
		}
	}
	if flags&sdfTTC != 0 {
		filter.ToS, filter.ToSMask = f.Uint8(), f.Uint8()
		filter.ToS &= filter.ToSMask
	}
	if flags&sdfSPI != 0 {
		filter.SPI, filter.HasSPI = f.Uint32(), true
	}
	if flags&sdfFL != 0 {
		const flowLabelMask = 1<<20 - 1
		filter.FlowLabel, filter.HasFlowLabel = uint32(f.Uint(3))&flowLabelMask, true
	}
	if flags&sdfBID != 0 {
		filter.ID, filter.HasID = f.Uint32(), true
	}
	// An empty filter is as if it were not there. Alone, it leaves the PDR to match every packet. Beside
	// others, it must not widen what they say.
	if flags&(sdfFD|sdfTTC|sdfSPI|sdfFL|sdfBID) == 0 {
		return
	}
	p.Filters = append(p.Filters, filter)
	switch {
	case !filter.HasID:
	case flags&(sdfFD|sdfTTC|sdfSPI|sdfFL) == 0:
		r.references = append(r.references, &p.Filters[len(p.Filters)-1])
	default:
		r.defined = append(r.defined, filter)
	}
}

func withID(filters []session.Filter, id uint32) *session.Filter {
	for i := range filters {
		if filters[i].HasID && filters[i].ID == id {
			return &filters[i]
		}
	}
	return nil
}

// resolveFilters makes a bidirectional filter the same in every PDR that has its ID
// (clause 5.2.1A.3), whether it is first given, or changed, in this request or an earlier one.
func (r *Reader) resolveFilters() {
	if len(r.defined)+len(r.references) == 0 {
		return
	}
	for i := range r.draft.Session.PDRs {
		p := &r.draft.Session.PDRs[i]
		if old := r.draft.Old.PDR(p.ID); old != nil && len(old.Filters) > 0 && len(p.Filters) > 0 && &old.Filters[0] == &p.Filters[0] {
			r.refreshFilters(p)
			continue
		}
		for j := range p.Filters {
			if slices.Contains(r.references, &p.Filters[j]) && !r.resolve(&p.Filters[j]) {
				r.fail(session.KindPDR, uint32(p.ID), "it names SDF filter %d, which no PDR of the session describes", p.Filters[j].ID)
			}
		}
	}
}

// refreshFilters brings up to date a PDR whose filters the request did not touch.
func (r *Reader) refreshFilters(p *session.PDR) {
	p.Filters = slices.Clone(p.Filters)
	for i := range p.Filters {
		if fresh := withID(r.defined, p.Filters[i].ID); fresh != nil && p.Filters[i].HasID {
			p.Filters[i] = *fresh
		}
	}
}

func (r *Reader) resolve(reference *session.Filter) bool {
	found := withID(r.defined, reference.ID)
	for i := 0; found == nil && i < len(r.draft.Old.PDRs); i++ {
		found = withID(r.draft.Old.PDRs[i].Filters, reference.ID)
	}
	if found != nil {
		*reference = *found
	}
	return found != nil
}
