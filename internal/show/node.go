package show

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"hopon/internal/api"
	"hopon/internal/observe"
)

// Status prints a line for each fact.
func Status(w io.Writer, s api.Status) error {
	var out sheet
	out.line("State\t%s", either(s.Draining, "draining", either(s.Ready, "ready", "not ready")))
	for _, warning := range s.Warnings {
		out.line("Warning\t%s", warning)
	}
	out.line("Version\t%s", text(s.Version))
	out.line("N4\t%v, Node ID %s, Recovery Time Stamp %s", s.N4, text(s.NodeID), s.Recovery.UTC().Format(time.RFC3339))
	for _, p := range s.Ports {
		roles := either(p.GTPU && p.N6, "GTP-U and N6", either(p.N6, "N6", either(p.GTPU, "GTP-U", "unused")))
		out.line("Port %s\t%s, mode %s, MTU %d, %s", text(p.Interface), roles, p.Mode, p.MTU, either(p.Up, "up", "down"))
		if p.Reason != "" {
			out.line("\t  because %s", p.Reason)
		}
	}
	out.line("UE pools\t%s", list("%v", s.Pools))
	out.line("Associations\t%d", s.Associations)
	out.line("Sessions\t%d of %d", s.Sessions, s.MaxSessions)
	out.line("Rule memory\t%sB of %sB", scaled(float64(s.Memory-s.FreeMemory)), scaled(float64(s.Memory)))
	out.line("GTP-U peers\t%d", s.Peers)
	out.line("Uplink\t%s\nDownlink\t%s", amount(s.Uplink), amount(s.Downlink))
	out.line("Dropped packets\t%d\nBuffered bytes\t%d", s.Dropped, s.Buffered)
	return out.print(w)
}

// Associations prints a table.
func Associations(w io.Writer, all []observe.Association) error {
	var out sheet
	out.line("NODE ID\tADDRESS\tSTATE\tSESSIONS\tAGE")
	for _, a := range all {
		out.line("%s\t%v\t%s\t%d\t%v", text(a.NodeID), a.Address, either(a.Silent, "silent", "alive"), a.Sessions, age(a.Since))
	}
	return out.print(w)
}

// Peers prints a table.
func Peers(w io.Writer, all []observe.Peer) error {
	var out sheet
	out.line("PEER\tSIDE\tSTATE\tTUNNELS\tINTERFACE\tNEXT HOP")
	for _, p := range all {
		out.line("%v\t%s\t%s\t%d\t%s\t%s", p.Address, p.Side, p.State, p.Tunnels, text(p.Interface), either(p.Via.IsValid(), p.Via.String(), "-"))
	}
	return out.print(w)
}

// Drops prints a table, with each remedy under its meaning.
func Drops(w io.Writer, all []api.Drop) error {
	var out sheet
	out.line("REASON\tPACKETS\tMEANING, AND WHAT TO DO")
	for _, d := range all {
		out.line("%s\t%d\t%s\n\t\t  %s", d.Reason, d.Packets, d.Meaning, d.Remedy)
	}
	return out.print(w)
}

// Top prints the UPF's rates, and a table of sessions.
func Top(w io.Writer, t api.Top) error {
	var out sheet
	out.line("%s\t%d of %d sessions active in %.1f s", t.Time.Format(time.TimeOnly), t.Active, t.Sessions, t.Seconds)
	out.line("Uplink\t%s bit/s, %s packets/s", scaled(t.Uplink.Bits), scaled(t.Uplink.Packets))
	out.line("Downlink\t%s bit/s, %s packets/s", scaled(t.Downlink.Bits), scaled(t.Downlink.Packets))
	var drops []string
	for _, reason := range slices.Sorted(maps.Keys(t.Drops)) {
		drops = append(drops, fmt.Sprintf("%s/s as %s", scaled(t.Drops[reason]), reason))
	}
	out.line("Dropped\t%s\n", either(drops == nil, "nothing", strings.Join(drops, ", ")))
	out.line("SEID\tUE\tSLICE\tUL BIT/S\tDL BIT/S\tUL PACKETS/S\tDL PACKETS/S\tDROPPED/S")
	for _, b := range t.Busiest {
		s := b.Session
		out.line("%#x\t%s\t%s\t%s\t%s\t%s\t%s\t%s", s.SEID, list("%v", s.UE[:min(len(s.UE), 1)]), s.Slice,
			scaled(b.Uplink.Bits), scaled(b.Downlink.Bits), scaled(b.Uplink.Packets), scaled(b.Downlink.Packets), scaled(b.Dropped.Packets))
	}
	return out.print(w)
}

// TopInPlace is Top on a terminal, over what was there.
func TopInPlace(w io.Writer, t api.Top) error {
	const homeAndErase = "\x1b[H\x1b[J"
	if _, err := io.WriteString(w, homeAndErase); err != nil {
		return err
	}
	return Top(w, t)
}
