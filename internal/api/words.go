package api

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// A phrase is a list of clauses.
type phrase []string

func (p *phrase) add(when bool, format string, args ...any) {
	if when {
		*p = append(*p, fmt.Sprintf(format, args...))
	}
}

func (p phrase) String() string { return strings.Join(p, ", ") }

func joined[T any](values []T, by string) string {
	words := make([]string, len(values))
	for i, v := range values {
		words[i] = fmt.Sprint(v)
	}
	return strings.Join(words, by)
}

func addressOf(t session.FTEID) netip.Addr { return cmp.Or(t.V4, t.V6) }

func tunnelWords(t session.FTEID) string { return fmt.Sprintf("%#x@%v", t.TEID, addressOf(t)) }

func pdiWords(s *session.Session, p *session.PDR) string {
	var qfis []int
	for qfi := range 64 {
		if p.QFIs>>qfi&1 != 0 {
			qfis = append(qfis, qfi)
		}
	}
	way := map[string]string{Uplink: "from", Downlink: "for"}[directionOf(s, p)]
	words := phrase{"packets on the " + p.Source.String() + " side"}
	words.add(p.Local.IsValid(), "in tunnel %s", tunnelWords(p.Local))
	words.add(p.NetworkInstance != "", "in Network Instance %q", p.NetworkInstance)
	words.add(len(s.Matched(p)) > 0, "%s %s", way, joined(s.Matched(p), " or "))
	words.add(qfis != nil, "with QFI %s", joined(qfis, " or "))
	return words.String()
}

var protocolNames = map[uint8]string{1: "ICMP", 6: "TCP", 17: "UDP", 50: "ESP", 51: "AH", 58: "ICMPv6", 132: "SCTP"}

func filterWords(f session.Filter) string {
	protocol := "any protocol"
	if f.HasProtocol {
		protocol = cmp.Or(protocolNames[f.Protocol], fmt.Sprint("protocol ", f.Protocol))
	}
	words := phrase{fmt.Sprintf("%s between %s and %s", protocol, endWords(f.UE, "the UE"), endWords(f.Remote, "any address"))}
	words.add(f.ToSMask != 0, "ToS %#02x under the mask %#02x", f.ToS, f.ToSMask)
	words.add(f.HasSPI, "SPI %#x", f.SPI)
	words.add(f.HasFlowLabel, "flow label %#x", f.FlowLabel)
	return words.String()
}

func endWords(e session.Endpoint, unstated string) string {
	words := unstated
	if e.Prefix.IsValid() {
		words = e.Prefix.String()
	}
	var ports []string
	for _, r := range e.Ports {
		if r.Low == r.High {
			ports = append(ports, fmt.Sprint(r.Low))
		} else {
			ports = append(ports, fmt.Sprintf("%d-%d", r.Low, r.High))
		}
	}
	if ports != nil {
		words += " port " + strings.Join(ports, ",")
	}
	return words
}

func rateWords(kbps uint64) string {
	if kbps < 1000 {
		return fmt.Sprint(kbps, " kbit/s")
	}
	return strconv.FormatFloat(float64(kbps)/1000, 'f', -1, 64) + " Mbit/s"
}

func qerWords(q *session.QER, uplink bool) string {
	var words phrase
	e := q.Way(uplink)
	words.add(e.Closed, "gate closed")
	words.add(!e.Closed, "gate open")
	words.add(e.MBR != 0, "at most %s", rateWords(e.MBR))
	words.add(e.GBR != 0, "%s guaranteed", rateWords(e.GBR))
	words.add(e.Period != 0, "at most %d packets in %v", e.Packets, e.Period)
	words.add(q.HasQFI, "QFI %d", q.QFI)
	words.add(q.HasPPI && !uplink, "PPI %d", q.PPI)
	words.add(q.RQI && !uplink, "reflective")
	return words.String()
}

func urrWords(seen *observe.Session, p *session.PDR, id uint32) string {
	rule, u := seen.Rules.URR(id), seen.URRs[id]
	if rule == nil {
		return "does not exist, so counts nothing"
	}
	up, down := u.Usage.Uplink.Bytes, u.Usage.Downlink.Bytes
	words := phrase{fmt.Sprintf("has counted %d bytes uplink and %d downlink", up, down)}
	words.add(rule.BeforeQoS, "before QoS")
	words.add(u.Exhausted, "quota used up")
	left := func(quota, used uint64, which string) {
		words.add(quota != 0 && !u.Exhausted, "%d bytes of %s left", quota-used, which)
	}
	left(u.Limits.Quota.Total, up+down, "quota")
	left(u.Limits.Quota.Uplink, up, "uplink quota")
	left(u.Limits.Quota.Downlink, down, "downlink quota")
	if far := seen.Rules.FAR(rule.QuotaFAR); rule.HasQuotaFAR && far != nil {
		words.add(true, "beyond the quota FAR %d %s", far.ID, farWords(seen, p, far))
	}
	return words.String()
}

func farWords(seen *observe.Session, p *session.PDR, f *session.FAR) string {
	s, to := seen.Rules, f.Tunnel
	follows := !s.Uplink(p) && s.Follows(f)
	if follows {
		to = seen.Traffic.Active
	}
	var words phrase
	switch {
	case f.Action == session.Drop:
		return "drops"
	case f.Action == session.Buffer && f.NotifyCP:
		return "buffers, and tells the SMF"
	case f.Action == session.Buffer:
		return "buffers, and does not tell the SMF"
	case follows && !to.IsValid():
		words.add(true, "forwards to wherever the UE next sends from")
	case to.IsValid():
		words.add(true, "forwards to the %v side, in tunnel %s", f.Destination, tunnelWords(to))
		words.add(follows, "until the UE hops")
	case f.ToN6():
		words.add(true, "forwards to the data network")
	default:
		return fmt.Sprintf("drops, until it has a tunnel to the %v side", f.Destination)
	}
	words.add(f.NetworkInstance != "", "in Network Instance %q", f.NetworkInstance)
	words.add(f.ToSMask != 0, "with ToS %#02x under the mask %#02x", f.ToS&f.ToSMask, f.ToSMask)
	return words.String()
}

func hopOnWords(seen *observe.Session) (lines phrase) {
	h := seen.Rules.HopOn
	if h == nil {
		return nil
	}
	lines.add(h.Service == session.SharedTunnels, "is a service whose tunnels other sessions share")
	lines.add(h.Service == session.Sessionless, "is a sessionless service, which remembers where a UE is for %v", h.Lifetime)
	lines.add(h.Joined != 0, "has the candidates of service %#x", h.Joined)
	for _, c := range h.Candidates {
		words := phrase{fmt.Sprintf("candidate %d has uplink in %s and downlink in %s", c.ID, tunnelWords(c.Local), tunnelWords(c.Remote))}
		words.add(c.Remote == seen.Traffic.Active, "and is active")
		lines.add(true, "%v", words)
	}
	return lines
}
