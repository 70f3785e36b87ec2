package show

import (
	"fmt"
	"io"
	"strings"

	"hopon/internal/packets"
)

// Trace prints a row for each stage.
func Trace(w io.Writer, t packets.Trace) error {
	var out sheet
	row := func(stage string, id any, finding ...string) {
		out.line("%s\t%v\t%s", stage, id, strings.Join(finding, ""))
	}
	row("STAGE", "ID", "FINDING")
	for _, p := range t.Passes {
		row("in", "-", frame(p.In))
		if p.SEID != 0 {
			row("session", fmt.Sprintf("%#x", p.SEID), either(p.PDR == nil, "no PDR takes the packet", "found"))
		}
		if p.PDR != nil {
			row("PDR", p.PDR.ID, either(p.PDR.Uplink, "uplink", "downlink"), fmt.Sprint(", precedence ", p.PDR.Precedence))
		}
		for _, q := range p.QERs {
			row("QER", q.ID, either(q.Closed, "gate closed", "gate open"), only(q.MBR != 0, ", MBR %d kbit/s", q.MBR), only(q.GBR != 0, ", GBR %d kbit/s", q.GBR),
				only(q.Period != 0, ", %d packets in %d s", q.Packets, q.Period), only(q.Refuses, ": over its rate"))
		}
		for _, u := range p.URRs {
			row("URR", u.ID, either(u.Spent, "its quota is used up", "measures this PDR"))
		}
		if f := p.FAR; f != nil {
			row("FAR", f.ID, f.Action, only(f.Action == "forward", " to %s", f.Destination), only(f.QuotaAction, ", as the quota action"))
		}
		if p.Out != nil {
			row("out", "-", frame(*p.Out))
		}
		row("verdict", "-", p.Verdict.String())
	}
	return out.print(w)
}

func frame(f packets.Frame) string {
	tunnel := "no tunnel"
	if t := f.Tunnel; t != nil {
		tunnel = fmt.Sprintf("tunnel %#x%s to %v", t.TEID, only(!t.Source.IsUnspecified(), " from %v", t.Source), t.Destination)
		if t.QFI != nil {
			tunnel += fmt.Sprint(", QFI ", *t.QFI)
		}
	}
	return fmt.Sprintf("%v > %v, %d octets, in %s%s", f.Source, f.Destination, f.Size, tunnel, only(f.ToS != 0, ", ToS %#x", f.ToS))
}
