package datapath

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// segment returns a TCP packet whose flags and options are given octet by octet.
func segment(from, to string, flags byte, options string) ipPacket {
	octets, err := hex.DecodeString(options)
	must(err)
	tcp := slices.Concat([]byte{0x13, 0x88, 0, 80, 0, 0, 0, 1, 0, 0, 0, 0, byte(5+len(octets)/4) << 4, flags, 0xff, 0xff, 0, 0, 0, 0}, octets)
	binary.BigEndian.PutUint16(tcp[16:], gopacket.FoldChecksum(gopacket.ComputeChecksum(tcp, pseudoSum(from, to, layers.IPProtocolTCP, len(tcp)))))
	return ipPacket{src: from, dst: to, protocol: layers.IPProtocolTCP, whole: true, payload: tcp}
}

func pseudoSum(from, to string, protocol layers.IPProtocol, length int) uint32 {
	return gopacket.ComputeChecksum(slices.Concat(addr(from).AsSlice(), addr(to).AsSlice()), uint32(protocol)+uint32(length))
}

func TestMSSClamp(t *testing.T) {
	const syn, synACK, ack = 0x02, 0x12, 0x10
	qfi9 := gtpu.Container(false, 9)
	// 0x05b4 is 1460, and 0x0588 is 1416.
	upCase := func(name string, flags byte, in, out string) packetCase {
		return packetCase{name: name, n3: up(segment(ue4, far4, flags, in)), toN6: routed(segment(ue4, far4, flags, out))}
	}
	withOptions := func(p ipPacket) ipPacket { return p.with(func(p *ipPacket) { p.options = true }) }
	later := segment(ue4, far4, syn, "020405b4").with(func(p *ipPacket) { p.fragment = 10 })
	newRig(t).try(t, []packetCase{
		upCase("first option", syn, "020405b4", "02040588"),
		upCase("at an odd offset", syn, "01020405b4010101", "0102040588010101"),
		upCase("after others", synACK, "0402080a0000000100000000030307020405b400", "0402080a00000001000000000303070204058800"),
		upCase("small already", syn, "02040218", "02040218"),
		upCase("no options", syn, "", ""),
		upCase("no SYN", ack, "020405b4", "020405b4"),
		upCase("after the end", syn, "00010101020405b4", "00010101020405b4"),
		upCase("after an option of length zero", syn, "08000101020405b4", "08000101020405b4"),
		upCase("cut short", syn, "01010204", "01010204"),
		{name: "later fragment", n3: up(later), toN6: routed(later)},
		{name: "IP options", n3: up(withOptions(segment(ue4, far4, syn, "020405b4"))), toN6: routed(withOptions(segment(ue4, far4, syn, "02040588")))},
		{name: "IPv6", n3: up(segment(ue6, far6, syn, "020405a0")), toN6: routed(segment(ue6, far6, syn, "02040574"))},
		{
			name: "over IPv6", toN6: routed(segment(ue4, far4, syn, "02040574")),
			n3: arriving(outer(gnb6, n3v6, gpdu(upTEID, segment(ue4, far4, syn, "020405b4").bytes())).bytes()),
		},
		{name: "downlink", n6: down(segment(far4, ue4, synACK, "020405b4")), toN3: toGNB(segment(far4, ue4, synACK, "02040588"), qfi9)},
		{
			name: "a relay changes nothing", rules: func(s *session.Session) { s.FAR(1).Tunnel, s.QER(1).HasQFI = remote(0x77, gnb2), false },
			n3:   fromGNB(gpdu(upTEID, segment(ue4, far4, syn, "020405b4").bytes())),
			toN3: new(outer(n3v4, gnb2, gpdu(0x77, segment(ue4, far4, syn, "020405b4").bytes()))),
		},
	})
}

func TestUnfinishedChecksumsAreFinished(t *testing.T) {
	qfi9 := gtpu.Container(false, 9)
	var cases []packetCase
	for _, p := range []ipPacket{down4, down6, sized(far4, ue4, 1301), segment(far4, ue4, 0x10, "01010101"), segment(far6, ue6, 0x10, "")} {
		frame, protocol, at := down(p), layers.IPProtocolUDP, 6
		if p.whole {
			protocol, at = layers.IPProtocolTCP, 16
		}
		upper := frame[ethernetSize+[]int{ipv4Size, ipv6Size}[family(addr(p.src))]:]
		binary.BigEndian.PutUint16(upper[at:], ^gopacket.FoldChecksum(pseudoSum(p.src, p.dst, protocol, len(upper))))
		cases = append(cases, packetCase{name: p.src + protocol.String(), n6: frame, toN3: toGNB(p, qfi9)})
	}
	damaged := segment(far4, ue4, 0x10, "")
	damaged.payload[17]++
	none := down4.with(func(p *ipPacket) { p.noChecksum = true })
	newRig(t).try(t, append(cases,
		packetCase{name: "a wrong one stays wrong", n6: down(damaged), toN3: toGNB(damaged, qfi9)},
		packetCase{name: "none stays none", n6: down(none), toN3: toGNB(none, qfi9)}))
}
