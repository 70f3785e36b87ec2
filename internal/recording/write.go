package recording

import (
	"fmt"
	"strings"
)

// String returns the text of the recording's file.
func (r Recording) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "smf %s\n", r.SMF)
	for _, u := range r.UPFs {
		fmt.Fprintf(&b, "\nupf %s\n", u.Name)
		for _, link := range u.Links {
			fmt.Fprintf(&b, "link %s mtu=%d", link.Name, link.MTU)
			for _, addr := range link.Addrs {
				fmt.Fprintf(&b, " %s", addr)
			}
			b.WriteString("\n")
		}
		for _, route := range u.Routes {
			fmt.Fprintf(&b, "route %s %s\n", route.To, route.Via)
		}
		for _, sysctl := range u.Sysctls {
			fmt.Fprintf(&b, "sysctl %s\n", sysctl)
		}
		for _, e := range u.Events {
			fmt.Fprintf(&b, "%s\n", e)
		}
	}
	return b.String()
}

// String returns the event's text. Each grouped IE of a message has an indented line of its own.
func (e Event) String() string {
	words := append([]string{string(e.Kind)}, e.Flags...)
	if e.Kind == Sessions {
		words = append(words, fmt.Sprint(e.Count))
	}
	if e.Link != "" {
		words = append(words, e.Link)
	}
	if e.PFCP != nil {
		words = append(words, "pfcp", e.From.String(), e.To.String(), e.PFCP.String())
	}
	if e.GTPU != nil {
		words = append(words, "gtpu", e.From.String(), e.To.String(), gtpuNames.spell(e.GTPU.Type), fmt.Sprintf("teid=%#x", e.GTPU.TEID))
		if e.GTPU.HasSequence {
			words = append(words, fmt.Sprintf("seq=%d", e.GTPU.Sequence))
		}
		for _, extension := range e.GTPU.Extensions {
			words = append(words, fmt.Sprintf("ext=%02x%x", extension.Type, extension.Content))
		}
		if len(e.GTPU.Payload) > 0 {
			words = append(words, fmt.Sprintf("ies=%x", e.GTPU.Payload))
		}
	}
	if e.Packet != nil {
		words = append(words, e.Packet.String())
	}
	if e.Fate != "" {
		words = append(words, string(e.Fate))
	}
	return strings.Join(words, " ")
}

func (m *Message) String() string {
	text := fmt.Sprintf("%s seq=%d", messageNames.spell(m.Type), m.Sequence)
	if m.IsSession() {
		text += fmt.Sprintf(" seid=%#x", m.SEID)
	}
	if m.Priority != nil {
		text += fmt.Sprintf(" priority=%d", *m.Priority)
	}
	separator := " "
	for _, i := range m.IEs {
		if i.Group != nil {
			text += "\n\t" + i.String()
			separator = "\n\t"
			continue
		}
		text += separator + i.String()
		separator = " "
	}
	return text
}

func (i IE) String() string {
	if i.Group == nil {
		return fmt.Sprintf("%s=%x", ieNames.spell(i.Type), i.Value)
	}
	var members []string
	for _, member := range i.Group {
		members = append(members, member.String())
	}
	return ieNames.spell(i.Type) + "{" + strings.Join(members, " ") + "}"
}
