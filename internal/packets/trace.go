package packets

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"text/tabwriter"
)

// A Trace has one pass, or more if the packet goes from one session of the UPF to another.
type Trace struct {
	Passes []Pass `json:"passes"`
}

// A Pass is what a packet meets in one run of the program. It has no rules if it gets to none.
type Pass struct {
	In      Frame   `json:"in"`
	SEID    uint64  `json:"seid,string,omitempty"`
	PDR     *PDR    `json:"pdr,omitempty"`
	QERs    []QER   `json:"qers,omitempty"`
	URRs    []URR   `json:"urrs,omitempty"`
	FAR     *FAR    `json:"far,omitempty"`
	Verdict Verdict `json:"verdict"`
	Out     *Frame  `json:"out,omitempty"`
}

// A Frame is the user's packet, with the tunnel that it is in.
type Frame struct {
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	Size        int        `json:"size" doc:"Of the user's IP packet"`
	ToS         uint8      `json:"tos" doc:"Of the outermost header"`
	Tunnel      *Tunnel    `json:"tunnel,omitempty"`
}

// A Tunnel is the GTP-U around a packet.
type Tunnel struct {
	TEID        uint32     `json:"teid"`
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	QFI         *uint8     `json:"qfi,omitempty"`
}

// A PDR is the one that the packet matched.
type PDR struct {
	ID         uint16 `json:"id"`
	Precedence uint32 `json:"precedence"`
	Uplink     bool   `json:"uplink"`
}

// A QER is one of the PDR's, in the packet's direction.
type QER struct {
	ID      uint32 `json:"id"`
	Closed  bool   `json:"gate_closed"`
	MBR     uint64 `json:"mbr_kbps" doc:"Zero is no limit"`
	GBR     uint64 `json:"gbr_kbps"`
	Packets uint16 `json:"packet_rate,omitempty" doc:"Packets in each period"`
	Period  uint64 `json:"packet_rate_seconds,omitempty"`
	Refuses bool   `json:"over_rate" doc:"It is the first whose rate refuses the packet"`
}

// A URR is one of the PDR's.
type URR struct {
	ID    uint32 `json:"id"`
	Spent bool   `json:"quota_spent" doc:"Its quota stops or diverts the packet"`
}

// A FAR is the PDR's, or that for a URR's quota action.
type FAR struct {
	ID          uint32 `json:"id"`
	Action      string `json:"action" enum:"drop,forward,buffer"`
	Destination string `json:"destination"`
	QuotaAction bool   `json:"quota_action"`
}

func (f Frame) String() string {
	text := fmt.Sprintf("%v > %v, %d octets", f.Source, f.Destination, f.Size)
	if t := f.Tunnel; t == nil {
		text += ", in no tunnel"
	} else {
		text += fmt.Sprintf(", in tunnel %#x", t.TEID)
		if !t.Source.IsUnspecified() {
			text += " from " + t.Source.String()
		}
		if text += " to " + t.Destination.String(); t.QFI != nil {
			text += fmt.Sprint(", QFI ", *t.QFI)
		}
	}
	return text + only(f.ToS != 0, ", ToS %#x", f.ToS)
}

func only(condition bool, format string, args ...any) string {
	if !condition {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

// Print writes a table for people, with a row for each stage.
func (t Trace) Print(w io.Writer) error {
	var rows strings.Builder
	row := func(stage string, id any, finding ...string) {
		fmt.Fprintf(&rows, "%s\t%v\t%s\n", stage, id, strings.Join(finding, ""))
	}
	row("STAGE", "ID", "FINDING")
	for _, p := range t.Passes {
		row("in", "-", p.In.String())
		if p.SEID != 0 {
			row("session", fmt.Sprintf("%#x", p.SEID), cmp.Or(only(p.PDR == nil, "no PDR takes the packet"), "found"))
		}
		if p.PDR != nil {
			row("PDR", p.PDR.ID, cmp.Or(only(p.PDR.Uplink, "uplink"), "downlink"), fmt.Sprint(", precedence ", p.PDR.Precedence))
		}
		for _, q := range p.QERs {
			row("QER", q.ID, cmp.Or(only(q.Closed, "gate closed"), "gate open"), only(q.MBR != 0, ", MBR %d kbit/s", q.MBR), only(q.GBR != 0, ", GBR %d kbit/s", q.GBR),
				only(q.Period != 0, ", %d packets in %d s", q.Packets, q.Period), only(q.Refuses, ": over its rate"))
		}
		for _, u := range p.URRs {
			row("URR", u.ID, cmp.Or(only(u.Spent, "its quota is used up"), "measures this PDR"))
		}
		if f := p.FAR; f != nil {
			row("FAR", f.ID, f.Action, only(f.Action == "forward", " to %s", f.Destination), only(f.QuotaAction, ", as the quota action"))
		}
		if p.Out != nil {
			row("out", "-", p.Out.String())
		}
		row("verdict", "-", p.Verdict.String())
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(table, rows.String()); err != nil {
		return err
	}
	return table.Flush()
}
