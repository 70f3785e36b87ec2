package gtpu

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// byGopacket is a second reader. It adds the checks of TS 29.281 clause 5.1 that gopacket leaves out.
func byGopacket(datagram []byte) (m Message, ok bool) {
	if len(datagram) < 8 {
		return m, false
	}
	end := 8 + int(binary.BigEndian.Uint16(datagram[2:]))
	var g layers.GTPv1U
	if end > len(datagram) || g.DecodeFromBytes(datagram[:end], gopacket.NilDecodeFeedback) != nil || g.Version != 1 || g.ProtocolType != 1 {
		return m, false
	}
	m = Message{Type: Type(g.MessageType), TEID: g.TEID, Sequence: g.SequenceNumber, HasSequence: g.SequenceNumberFlag, Payload: g.Payload}
	for _, e := range g.GTPExtensionHeaders {
		m.Extensions = append(m.Extensions, Extension(e))
	}
	return m, true
}

// elements splits a payload as TS 29.281 clause 8 says, up to the first element that cannot be measured.
func elements(b []byte) map[uint8][]byte {
	found := map[uint8][]byte{}
	for r := bytes.NewBuffer(b); r.Len() > 0; {
		kind := r.Next(1)[0]
		length, fixed := map[uint8]uint16{14: 1, 16: 4}[kind]
		if !fixed && (kind < 128 || binary.Read(r, binary.BigEndian, &length) != nil) || int(length) > r.Len() {
			break
		}
		found[kind] = r.Next(int(length))
	}
	return found
}

// FuzzCodec holds reading and writing to gopacket's view of the same octets.
func FuzzCodec(f *testing.F) {
	for _, m := range samples {
		octets := append(m.Append(nil), 0xff)
		for end := range len(octets) + 1 {
			f.Add(octets[:end])
		}
	}
	f.Add(NewErrorIndication(1<<31, netip.MustParseAddr("fd03::1"), 9).Append(nil))
	f.Add(Message{Type: GPDU, Extensions: []Extension{{ExtContainer, []byte{0, 0xc9, 0x20}}, Container(true, 5)}}.Append(nil))
	f.Add([]byte{0x31, 0xff, 0, 5, 0, 0, 0, 7, 1, 2, 3, ExtContainer, 0x45}) // only PN, so the other two fields mean nothing
	f.Fuzz(func(t *testing.T, datagram []byte) {
		datagram = slices.Clip(datagram[:min(len(datagram), 1<<15)]) // gopacket counts in 16 bits
		m, err := Parse(datagram)
		want, ok := byGopacket(datagram)
		if ok != (err == nil) || !reflect.DeepEqual(m, want) {
			t.Fatalf("read %+v, %v; gopacket reads %+v, %t", m, err, want, ok)
		}
		if !ok {
			return
		}
		written, kept := bytes.CutPrefix(m.Append([]byte("head")), []byte("head"))
		if again, _ := byGopacket(written); !kept || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v was written as %x, which gopacket reads as %+v", m, written, again)
		}
		if again, err := Parse(written); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v came back as %+v (%v)", m, again, err)
		}

		container := slices.IndexFunc(m.Extensions, func(e Extension) bool { return e.Type == 0x85 })
		if qfi, ok := m.QFI(); ok != (container >= 0) || ok && qfi != m.Extensions[container].Content[1]%64 {
			t.Errorf("%+v has QFI %d, %t", m, qfi, ok)
		}

		ies := elements(m.Payload)
		teid, peer, err := m.UnknownTunnel()
		named := ies[16] != nil && (len(ies[133]) == 4 || len(ies[133]) == 16)
		if named != (err == nil) || named && (teid != binary.BigEndian.Uint32(ies[16]) || !bytes.Equal(peer.AsSlice(), ies[133])) {
			t.Errorf("the elements %x name TEID %#x at %v, %v", ies, teid, peer, err)
		}
	})
}
