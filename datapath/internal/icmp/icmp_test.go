package icmp

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"
)

func TestErrors(t *testing.T) {
	const (
		to4 = "0a2d0009" + "c6336407"
		to6 = "fd450000000000090000000000000001" + "20010db8000000000000000000000007"
	)
	for name, c := range map[string]struct {
		packet, want string // want is the ICMP header without its checksum
		size         int
	}{
		"UDP":              {"450005dc000000000111" + "0000" + to4, "0304" + "00000500", 576},
		"ping":             {"450005dc000000000101" + "0000" + to4 + "08", "0304" + "00000500", 576},
		"IPv6":             {"6000000005b41101" + to6, "0200" + "00000500", 1280},
		"an error":         {packet: "450005dc000000000101" + "0000" + to4 + "0b"},
		"an IPv6 error":    {packet: "6000000005b43a01" + to6 + "03"},
		"a later fragment": {packet: "450005dc000000b90111" + "0000" + to4},
		"from multicast":   {packet: "450005dc000000000111" + "0000" + "e0000001" + "0a2d0009"},
	} {
		packet := make([]byte, 1500)
		if _, err := hex.Decode(packet, []byte(c.packet)); err != nil {
			t.Fatal(err)
		}
		from, header := netip.MustParseAddr("10.6.0.1"), 20
		if Sender(packet).Is6() {
			from, header = netip.MustParseAddr("fd06::1"), 40
		}
		got := TooBig(from, packet, 1280)
		if len(got) != c.size {
			t.Errorf("%s: %d octets, want %d", name, len(got), c.size)
		} else if got != nil {
			icmp := got[header:]
			if head := hex.EncodeToString(icmp[:2]) + hex.EncodeToString(icmp[4:8]); head != c.want || Sender(got) != from || !bytes.HasPrefix(packet, icmp[8:]) {
				t.Errorf("%s: got %x", name, got[:header+16])
			}
		}
	}
}
