package recording

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"hopon/internal/gtpu"
)

// Parse reads the text of a recording's file.
func Parse(text string) (r Recording, err error) {
	lines := strings.Split(text, "\n")
	for at := 0; at < len(lines); {
		first, statement := at+1, lines[at]
		for at++; at < len(lines) && strings.HasPrefix(lines[at], "\t"); at++ {
			statement += lines[at]
		}
		w := &words{rest: strings.Fields(strings.NewReplacer("{", "{ ", "}", " }").Replace(statement))}
		if len(w.rest) == 0 {
			continue
		}
		r.read(w, first)
		if len(w.rest) > 0 {
			w.fail(fmt.Errorf("%q is not expected here", w.rest[0]))
		}
		if w.err != nil {
			return Recording{}, fmt.Errorf("line %d: %w", first, w.err)
		}
	}
	return r, nil
}

func (r *Recording) read(w *words, line int) {
	switch {
	case w.take("smf"):
		r.SMF = strings.Join(w.all(), " ")
	case w.take("upf"):
		r.UPFs = append(r.UPFs, UPF{Name: w.next()})
	case len(r.UPFs) == 0:
		w.fail(errors.New("a upf line must come first"))
	default:
		r.UPFs[len(r.UPFs)-1].read(w, line)
	}
}

func (u *UPF) read(w *words, line int) {
	switch kind := Kind(w.next()); kind {
	case "link":
		link := Link{Name: w.next(), MTU: int(w.number("mtu", 16))}
		for len(w.rest) > 0 {
			link.Addrs = append(link.Addrs, parse(w, w.next(), netip.ParsePrefix))
		}
		u.Links = append(u.Links, link)
	case "route":
		u.Routes = append(u.Routes, Route{parse(w, w.next(), netip.ParsePrefix), parse(w, w.next(), netip.ParseAddr)})
	case "sysctl":
		u.Sysctls = append(u.Sysctls, w.next())
	case Start:
		u.Events = append(u.Events, Event{Line: line, Kind: kind, Flags: w.all()})
	case Stop, Kill, Drain, Drained, Unload, Cut, Mend, Pause, Timer:
		u.Events = append(u.Events, Event{Line: line, Kind: kind})
	case Sessions:
		u.Events = append(u.Events, Event{Line: line, Kind: kind, Count: parse(w, w.next(), strconv.Atoi)})
	case In, Out:
		e := Event{Line: line, Kind: kind, Link: w.next()}
		w.traffic(&e)
		u.Events = append(u.Events, e)
	default:
		w.fail(fmt.Errorf("no line starts with %q", kind))
	}
}

// words are what is left of a statement. The first error ends it.
type words struct {
	rest []string
	err  error
}

func (w *words) fail(err error) {
	w.err = cmp.Or(w.err, err)
	w.rest = nil
}

func (w *words) next() (word string) {
	if len(w.rest) == 0 {
		w.fail(errors.New("it ends too soon"))
		return ""
	}
	word, w.rest = w.rest[0], w.rest[1:]
	return word
}

func (w *words) all() (all []string) {
	all, w.rest = w.rest, nil
	return all
}

func (w *words) take(word string) (taken bool) {
	taken = len(w.rest) > 0 && w.rest[0] == word
	if taken {
		w.next()
	}
	return taken
}

func (w *words) has(key string) bool { return len(w.rest) > 0 && strings.HasPrefix(w.rest[0], key+"=") }

func (w *words) value(key string) string {
	if !w.has(key) {
		w.fail(fmt.Errorf("%s= is missing", key))
	}
	return strings.TrimPrefix(w.next(), key+"=")
}

func (w *words) number(key string, bits int) uint64 {
	return parse(w, w.value(key), func(text string) (uint64, error) { return strconv.ParseUint(text, 0, bits) })
}

func (w *words) ends() (from, to netip.AddrPort) {
	return parse(w, w.next(), netip.ParseAddrPort), parse(w, w.next(), netip.ParseAddrPort)
}

func parse[T any](w *words, text string, read func(string) (T, error)) T {
	value, err := read(text)
	if err != nil {
		w.fail(err)
	}
	return value
}

func (w *words) traffic(e *Event) {
	switch {
	case w.take("pfcp"):
		e.From, e.To = w.ends()
		e.PFCP = w.pfcp()
		return
	case w.take("gtpu"):
		e.From, e.To = w.ends()
		e.GTPU = w.gtpu()
		if e.GTPU.Type != gtpu.GPDU {
			return
		}
	}
	e.Packet = w.packet()
	if e.Kind == In {
		e.Fate = Fate(w.next())
		if e.Fate != Forwarded && e.Fate != Buffered && e.Fate != Dropped {
			w.fail(fmt.Errorf("%q is no fate", e.Fate))
		}
	}
}

func (w *words) pfcp() *Message {
	m := &Message{Type: parse(w, w.next(), messageNames.read), Sequence: uint32(w.number("seq", 24))}
	if m.IsSession() {
		m.SEID = w.number("seid", 64)
	}
	if w.has("priority") {
		m.Priority = new(uint8(w.number("priority", 4)))
	}
	for len(w.rest) > 0 {
		m.IEs = append(m.IEs, w.ie())
	}
	return m
}

func (w *words) ie() (i IE) {
	word := w.next()
	name, grouped := strings.CutSuffix(word, "{")
	if !grouped {
		name, value, _ := strings.Cut(word, "=")
		return IE{Type: parse(w, name, ieNames.read), Value: parse(w, value, hex.DecodeString)}
	}
	i.Type = parse(w, name, ieNames.read)
	for w.err == nil && !w.take("}") {
		i.Group = append(i.Group, w.ie())
	}
	return i
}

func (w *words) gtpu() *gtpu.Message {
	m := &gtpu.Message{Type: parse(w, w.next(), gtpuNames.read), TEID: uint32(w.number("teid", 32))}
	if w.has("seq") {
		m.HasSequence = true
		m.Sequence = uint16(w.number("seq", 16))
	}
	for w.has("ext") {
		octets := parse(w, w.value("ext"), hex.DecodeString)
		if len(octets) == 0 {
			w.fail(errors.New("an extension header has no type"))
			break
		}
		m.Extensions = append(m.Extensions, gtpu.Extension{Type: octets[0], Content: octets[1:]})
	}
	if w.has("ies") {
		m.Payload = parse(w, w.value("ies"), hex.DecodeString)
	}
	return m
}

func (w *words) packet() Packet {
	if w.take("ip") {
		return parse(w, w.next(), hex.DecodeString)
	}
	if !w.take("udp") {
		w.fail(errors.New("a packet starts with udp or ip"))
	}
	var d datagram
	d.from, d.to = w.ends()
	d.size = int(w.number("size", 16))
	d.ttl = uint8(w.number("ttl", 8))
	d.tos = uint8(w.number("tos", 8))
	d.number = uint32(w.number("number", 32))
	if d.from.Addr().Is4() != d.to.Addr().Is4() || d.payloadSize() < numberSize {
		w.fail(errors.New("no UDP packet has those addresses and that size"))
	}
	if w.err != nil {
		return nil
	}
	return d.packet()
}
