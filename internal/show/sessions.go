package show

import (
	"fmt"
	"io"
	"strings"
	"time"

	"hopon/internal/api"
)

// A SessionTable is printed a page at a time.
type SessionTable struct {
	Out    io.Writer
	Rows   int   // so far
	widths []int // so far, which keeps later pages under the heading
}

// Print adds rows, under a heading if they are the first.
func (t *SessionTable) Print(sessions []api.Session) error {
	var out sheet
	if t.Rows == 0 {
		out.line("SEID\tSMF\tDNN\tUE\tTEID\tDOWNLINK TO\tUL PACKETS\tDL PACKETS\tDROPPED\tBUFFERED")
	}
	for _, s := range sessions {
		out.line("%#x\t%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d", s.SEID, text(s.SMF), text(s.DNN),
			list("%v", s.UE), list("%#x", s.TEIDs), list("%s", s.Downlink),
			s.Traffic.Uplink.Packets, s.Traffic.Downlink.Packets, s.Traffic.Dropped.Packets, s.Traffic.Buffered)
	}
	t.Rows += len(sessions)
	return t.widen(&out).print(t.Out)
}

func (t *SessionTable) widen(page *sheet) *sheet {
	var out sheet
	for line := range strings.Lines(page.String()) {
		cells := strings.Split(line, "\t")
		if t.widths == nil {
			t.widths = make([]int, len(cells)-1)
		}
		for i := range t.widths {
			t.widths[i] = max(t.widths[i], len(cells[i]))
			fmt.Fprintf(&out.Builder, "%-*s\t", t.widths[i], cells[i])
		}
		out.WriteString(cells[len(t.widths)])
	}
	return &out
}

func (s *sheet) heading(session api.Session) {
	s.line("Session %#x of SMF %s, DNN %s, slice %s", session.SEID, text(session.SMF), text(session.DNN), session.Slice)
}

// Rules prints a paragraph for each PDR.
func Rules(w io.Writer, rules api.Rules) error {
	var out sheet
	out.heading(rules.Session)
	for _, words := range rules.HopOn {
		out.line("  hop-on\t%s", words)
	}
	for _, r := range rules.PDRs {
		out.line("\nPDR %d, %s, precedence %d", r.ID, r.Direction, r.Precedence)
		out.line("  matches\t%s", r.Matches)
		for _, words := range r.Filters {
			out.line("  filter\t%s", words)
		}
		for _, q := range r.QERs {
			out.line("  QER %d\t%s", q.ID, q.Words)
		}
		for _, u := range r.URRs {
			out.line("  URR %d\t%s", u.ID, u.Words)
		}
		out.line("  FAR %d\t%s", r.FAR.ID, r.FAR.Words)
		out.line("  forwarded\t%s", amount(r.Forwarded))
		if r.LastDrop != nil {
			out.line("  dropped\t%s, the latest %v ago as %s", amount(r.Dropped), age(r.LastDrop.Time), r.LastDrop.Reason)
		}
	}
	return out.print(w)
}

// Diagnosis prints each session's counts, and under them its findings.
func Diagnosis(w io.Writer, d api.Diagnosis) error {
	var out sheet
	findings := func(seid uint64) {
		for _, f := range d.Findings {
			if f.SEID != seid {
				continue
			}
			if f.Direction != "" {
				f.Outcome += " (" + f.Direction + ")"
			}
			out.line("%s: %s\n  What to do: %s", f.Outcome, f.Detail, f.Remedy)
		}
	}
	findings(0)
	for i, s := range d.Watched {
		if i > 0 {
			out.line("")
		}
		out.heading(s.Session)
		out.line("In %.1f s\tforwarded\tdropped", d.Seconds)
		out.line("uplink\t%d\t%d\ndownlink\t%d\t%d\n", s.Uplink.Forwarded, s.Uplink.Dropped, s.Downlink.Forwarded, s.Downlink.Dropped)
		findings(s.Session.SEID)
	}
	// A finding has told of the latest already, if no session is left.
	earlier := d.Ended
	if len(d.Watched) == 0 && len(earlier) > 0 {
		earlier = earlier[1:]
	}
	if len(earlier) > 0 {
		out.line("\nENDED\tSEID\tSMF\tLASTED\tREASON")
	}
	for _, e := range earlier {
		out.line("%v ago\t%#x\t%s\t%v\t%s%s", age(e.Ended), e.SEID, text(e.SMF), e.Ended.Sub(e.Established).Round(time.Second), e.Reason, only(e.Detail != "", ": %s", e.Detail))
	}
	return out.print(w)
}
