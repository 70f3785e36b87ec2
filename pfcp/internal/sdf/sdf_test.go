package sdf

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"hopon/internal/session"
)

func end(prefix string, ports ...uint16) (e session.Endpoint) {
	e.Prefix, _ = netip.ParsePrefix(prefix)
	for i := 0; i < len(ports); i += 2 {
		e.Ports = append(e.Ports, session.PortRange{Low: ports[i], High: ports[i+1]})
	}
	return e
}

var good = map[string]session.Filter{
	"permit out ip from any to assigned":          {},
	" permit  out ip from any to any ":            {},
	"permit out ip from 0.0.0.0/0 to assigned":    {Remote: end("0.0.0.0/0")},
	"permit out ip from 1.1.1.2 to 10.60.0.1":     {Remote: end("1.1.1.2/32"), UE: end("10.60.0.1/32")},
	"permit out 58 from ff02::2/128 to assigned":  {Remote: end("ff02::2/128"), Protocol: 58, HasProtocol: true},
	"permit in udp from assigned 9 to 10.1.2.3/8": {Remote: end("10.0.0.0/8"), UE: end("", 9, 9), Protocol: 17, HasProtocol: true},
	"permit out 6 from any 80,1000-2000 to assigned 0-65535": {
		Remote: end("", 80, 80, 1000, 2000), UE: end("", 0, 65535), Protocol: 6, HasProtocol: true,
	},
}

var bad = map[string]string{
	"":                               "write it as",
	"deny out ip from any to any":    "write it as",
	"permit both ip from any to any": "write it as",
	"permit out ip from any":         "write it as",
	"permit out 6 from any to any established":                                           "no options",
	"permit out 256 from any to any":                                                     "protocol",
	"permit out ip from !10.0.0.1 to any":                                                `"from" must be followed`,
	"permit out ip from any to 10.0.0.0/33":                                              `"to" must be followed`,
	"permit out 17 from any 9-8 to any":                                                  "LOW-HIGH",
	"permit out 17 from any 65536 to any":                                                "LOW-HIGH",
	"permit out 17 from any 1, to any":                                                   "LOW-HIGH",
	"permit out 17 from any to any " + strings.Repeat("1,", session.MaxPortRanges) + "1": "split the filter",
}

func TestParse(t *testing.T) {
	for text, want := range good {
		if got, err := Parse(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v; want %+v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
}

func format(f session.Filter) string {
	side := func(e session.Endpoint) string {
		text, separator := "any", " "
		if e.Prefix.IsValid() {
			text = e.Prefix.String()
		}
		for _, r := range e.Ports {
			text, separator = fmt.Sprintf("%s%s%d-%d", text, separator, r.Low, r.High), ","
		}
		return text
	}
	protocol := "ip"
	if f.HasProtocol {
		protocol = fmt.Sprint(f.Protocol)
	}
	return fmt.Sprintf("permit out %s from %s to %s", protocol, side(f.Remote), side(f.UE))
}

// FuzzParse checks that whatever is accepted reads the same when it is written out again.
func FuzzParse(f *testing.F) {
	for text := range good {
		f.Add(text)
	}
	for text := range bad {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(format(filter)); err != nil || !reflect.DeepEqual(again, filter) {
			t.Errorf("%q gave %+v, and %q gave %+v, %v", text, filter, format(filter), again, err)
		}
	})
}
