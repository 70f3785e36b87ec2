package gtpu

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

var samples = map[string]Message{
	"30ff000200000007" + "4500": {Type: GPDU, TEID: 7, Payload: []byte{0x45, 0}},
	"30fe000000000007":          {Type: EndMarker, TEID: 7},
	"34ff000d00000007" + "000000c0" + "01123485" + "01100900" + "45":          {Type: GPDU, TEID: 7, Extensions: []Extension{{ExtPDCP, []byte{0x12, 0x34}}, Container(true, 9)}, Payload: []byte{0x45}},
	"3201000400000000" + "12670000":                                           NewEchoRequest(4711),
	"3202000600000000" + "12670000" + "0e00":                                  NewEchoResponse(NewEchoRequest(4711)),
	"361a001400000000" + "00000040" + "01086800" + "10000000078500040a030001": NewErrorIndication(7, netip.MustParseAddr("10.3.0.1"), Port),
	"321f000d00000000" + "00000000" + "8d07818283848586c0":                    NewSupportedExtensions(),
}

func TestOctets(t *testing.T) {
	for want, m := range samples {
		if got := hex.EncodeToString(m.Append(nil)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestGopacketReadsTheSame(t *testing.T) {
	for _, m := range samples {
		var theirs layers.GTPv1U
		if err := theirs.DecodeFromBytes(m.Append(nil), gopacket.NilDecodeFeedback); err != nil {
			t.Fatal(err)
		}
		if Type(theirs.MessageType) != m.Type || theirs.TEID != m.TEID || theirs.SequenceNumber != m.Sequence ||
			len(theirs.GTPExtensionHeaders) != len(m.Extensions) || !bytes.Equal(theirs.Payload, m.Payload) {
			t.Errorf("%+v was read as %+v", m, theirs)
		}
	}
}

func TestErrorIndicationNamesItsTunnel(t *testing.T) {
	for _, want := range []netip.Addr{netip.MustParseAddr("10.3.0.1"), netip.MustParseAddr("fd03::1")} {
		m := NewErrorIndication(7, want, Port)
		if teid, peer, err := m.UnknownTunnel(); teid != 7 || peer != want || err != nil {
			t.Errorf("got %d, %v and %v", teid, peer, err)
		}
		m.Payload = m.Payload[:len(m.Payload)-1]
		if _, _, err := m.UnknownTunnel(); err == nil {
			t.Error("an address that is cut short was accepted")
		}
	}
}
