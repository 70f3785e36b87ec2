// Package sdf reads the Flow Description of an SDF filter: an IPFilterRule (RFC 6733
// section 4.3.1) with the restrictions of TS 29.212 clause 5.4.2.
package sdf

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"hopon/internal/session"
)

var errForm = errors.New(`write it as "permit out PROTOCOL from ADDRESS [PORTS] to ADDRESS [PORTS]", with no options`)

// Names that the grammar lacks, but that operators write in policies.
var protocols = map[string]uint8{"icmp": 1, "tcp": 6, "udp": 17}

// Parse reads a flow description. With "out", "from" is the remote end and "to" the UE,
// whichever way the PDR's packets go (TS 29.244 clause 5.2.1A.2A). "in" is the reverse.
func Parse(text string) (session.Filter, error) {
	var f session.Filter
	w := words{rest: strings.ToLower(text)}
	w.advance()
	if !w.skip("permit") {
		return f, errForm
	}
	from, to := &f.Remote, &f.UE
	if w.skip("in") {
		from, to = to, from
	} else if !w.skip("out") {
		return f, errForm
	}
	if !w.skip("ip") {
		number, ok := protocols[w.next]
		if !ok {
			n, err := strconv.ParseUint(w.next, 10, 8)
			if err != nil {
				return f, errors.New(`the protocol is neither "ip" nor a number up to 255`)
			}
			number = uint8(n)
		}
		f.Protocol, f.HasProtocol = number, true
		w.advance()
	}
	if err := w.endpoint("from", from); err != nil {
		return f, err
	}
	if err := w.endpoint("to", to); err != nil {
		return f, err
	}
	if w.next != "" {
		return f, errForm
	}
	return f, nil
}

type words struct{ next, rest string }

func (w *words) advance() {
	w.next, w.rest, _ = strings.Cut(strings.TrimLeft(w.rest, " "), " ")
}

// skip passes the next word if it is that one.
func (w *words) skip(word string) bool {
	if w.next != word {
		return false
	}
	w.advance()
	return true
}

func (w *words) endpoint(keyword string, e *session.Endpoint) (err error) {
	if !w.skip(keyword) {
		return errForm
	}
	if !w.skip("any") && !w.skip("assigned") {
		e.Prefix = prefix(w.next)
		if !e.Prefix.IsValid() {
			return fmt.Errorf(`%q must be followed by "any", "assigned", an address or a prefix`, keyword)
		}
		w.advance()
	}
	if w.next != "" && w.next[0] >= '0' && w.next[0] <= '9' {
		e.Ports, err = ports(w.next)
		w.advance()
	}
	return err
}

// prefix returns the zero Prefix for text that is neither an address nor a prefix.
func prefix(text string) netip.Prefix {
	if strings.Contains(text, "/") {
		p, _ := netip.ParsePrefix(text)
		return p.Masked()
	}
	addr, _ := netip.ParseAddr(text)
	if addr.Zone() != "" {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(addr, addr.BitLen())
}

func ports(text string) ([]session.PortRange, error) {
	var ranges []session.PortRange
	for item := range strings.SplitSeq(text, ",") {
		first, last, isRange := strings.Cut(item, "-")
		if !isRange {
			last = first
		}
		low, errLow := strconv.ParseUint(first, 10, 16)
		high, errHigh := strconv.ParseUint(last, 10, 16)
		if errLow != nil || errHigh != nil || low > high {
			return nil, errors.New("ports are numbers up to 65535 or ranges LOW-HIGH, with commas between")
		}
		if len(ranges) == session.MaxPortRanges {
			return nil, fmt.Errorf("one end has more than %d port ranges; split the filter", session.MaxPortRanges)
		}
		ranges = append(ranges, session.PortRange{Low: uint16(low), High: uint16(high)})
	}
	return ranges, nil
}
