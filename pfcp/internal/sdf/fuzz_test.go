package sdf

import (
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"hopon/internal/session"
)

// grammar is the flow description of docs/n4.md.
var grammar = regexp.MustCompile(strings.NewReplacer(" ", " +", "END", `([^ ]+)(?: +(\d+(?:-\d+)?(?:,\d+(?:-\d+)?)*))?`).Replace(
	`^(?: )?permit (in|out) (ip|tcp|udp|icmp|\d+) from END to END(?: )?$`))

// byGrammar is a second reader, which matches the whole text first and checks the values after.
func byGrammar(text string) (f session.Filter, ok bool) {
	parts := grammar.FindStringSubmatch(text)
	if parts == nil {
		return f, false
	}
	ok = true
	number := func(digits string, most int) int {
		n, err := strconv.Atoi(digits)
		ok = ok && err == nil && n <= most
		return n
	}
	endpoint := func(address, ports string) (e session.Endpoint) {
		if address != "any" && address != "assigned" {
			if a, err := netip.ParseAddr(address); err == nil {
				address += "/" + strconv.Itoa(a.BitLen())
			}
			p, err := netip.ParsePrefix(address)
			e.Prefix, ok = p.Masked(), ok && err == nil
		}
		for item := range strings.FieldsFuncSeq(ports, func(r rune) bool { return r == ',' }) {
			ends := strings.Split(item, "-")
			high := number(ends[len(ends)-1], 65535)
			e.Ports = append(e.Ports, session.PortRange{Low: uint16(number(ends[0], high)), High: uint16(high)})
		}
		ok = ok && len(e.Ports) <= 16
		return e
	}
	if protocol := strings.NewReplacer("icmp", "1", "tcp", "6", "udp", "17").Replace(parts[2]); protocol != "ip" {
		f.Protocol, f.HasProtocol = uint8(number(protocol, 255)), true
	}
	f.Remote, f.UE = endpoint(parts[3], parts[4]), endpoint(parts[5], parts[6])
	if parts[1] == "in" {
		f.Remote, f.UE = f.UE, f.Remote
	}
	return f, ok
}

// FuzzGrammar checks that Parse accepts the documented grammar and no more, with the same meaning.
func FuzzGrammar(f *testing.F) {
	for text := range good {
		f.Add(text)
	}
	for text := range bad {
		f.Add(text)
	}
	f.Add("permit in tcp from ::ffff:10.0.0.1/104 007 to 2001:db8::1:0/112 " + strings.Repeat("1-2,", 15) + "3")
	f.Add("permit out icmp from fe80::1 to 0.0.0.0")
	f.Add("permit out ip from 2001:db8::1%,2001:db8::2 to any")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := Parse(text)
		want, ok := byGrammar(text)
		if ok != (err == nil) || ok && !reflect.DeepEqual(got, want) {
			t.Fatalf("%q gave %+v, %v; the grammar gives %+v, %t", text, got, err, want, ok)
		}
		if err == nil {
			if again, err := Parse(format(got)); err != nil || !reflect.DeepEqual(again, got) {
				t.Fatalf("%q gave %+v, and %q gave %+v, %v", text, got, format(got), again, err)
			}
		}
	})
}
