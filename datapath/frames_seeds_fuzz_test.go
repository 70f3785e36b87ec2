package datapath

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// The sessions' TEIDs and addresses are close, so that one flipped bit leads from one to another.
const (
	filteredTEID, routedTEID, relayUpTEID, relayDownTEID = 0x13, 1<<20 | upTEID, 0x15, 0x17

	filteredUE4, filteredUE6 = "10.45.0.11", "fd45:0:0:b::1"
	routedUE4, routedUE6     = "10.44.0.9", "fd44:0:0:9::1" // outside the pools
)

// modelSessions have no rates, quotas or buffers, so only a fragment's fate depends on the frames before it.
func modelSessions() []*session.Session {
	at := func(seid uint64, teid uint32, v4, v6 string) func(*session.Session) {
		return func(s *session.Session) {
			ue := session.UEAddress{V4: addr(v4), V6: netip.PrefixFrom(addr(v6), 64)}
			s.SEID, s.PDR(1).Local, s.PDR(1).UE, s.PDR(2).UE, s.FAR(2).Tunnel.TEID = seid, local(teid), ue, ue, dlTEID+uint32(seid)
		}
	}
	filtered := func(s *session.Session) {
		ports := func(low, high uint16) []session.PortRange { return []session.PortRange{{Low: low, High: high}} }
		s.PDR(1).QFIs, s.PDR(2).UE.V6 = 1<<9, netip.Prefix{}
		s.QERs = append(s.QERs, session.QER{ID: 2, Uplink: session.Enforcement{Closed: true}, Downlink: session.Enforcement{Closed: true}})
		for i, filter := range []session.Filter{
			{Remote: session.Endpoint{Prefix: prefix("198.51.100.0/25"), Ports: ports(7000, 7100)}, Protocol: protoUDP, HasProtocol: true},
			{UE: session.Endpoint{Ports: ports(0, 255)}},
			{SPI: 0x01080f16, HasSPI: true},
			{FlowLabel: 0x10001, HasFlowLabel: true},
			{Remote: session.Endpoint{Prefix: prefix("2001:db8::/47")}, Protocol: protoTCP, HasProtocol: true},
			{ToS: 0x20, ToSMask: 0xf0},
			{Protocol: 47, HasProtocol: true},
			{Protocol: 1, HasProtocol: true},
		} {
			for way := range 2 { // each PDR leaves a mark of its own on the packet
				pdr, far := s.PDRs[way], s.FARs[way]
				far.ID, far.ToS, far.ToSMask = uint32(10+2*i+way), uint8(i+1)<<2, 0xfc
				pdr.ID, pdr.FAR, pdr.Precedence, pdr.UE, pdr.Filters = uint16(far.ID), far.ID, uint32(i), s.PDR(1).UE, []session.Filter{filter}
				pdr.QFIs = 0
				switch {
				case i == 3 && way == 0:
					pdr.QFIs = 1 << 5
				case i == 5:
					pdr.QERs = []uint32{2}
				case i == 6:
					far.Action = session.Drop
				case i == 7:
					far.Tunnel = session.FTEID{}
				}
				s.PDRs, s.FARs = append(s.PDRs, pdr), append(s.FARs, far)
			}
		}
	}
	routed := func(s *session.Session) {
		routes := []netip.Prefix{prefix("192.0.2.0/25"), prefix("fd99::/48"), prefix("10.45.0.8/30")}
		s.PDR(1).FramedRoutes, s.PDR(2).FramedRoutes = routes, routes
		s.FAR(2).Tunnel, s.FAR(2).ToS, s.FAR(2).ToSMask = remote(dlTEID, gnb6), 0xb8, 0xfc
		s.QER(1).RQI, s.QER(1).PPI, s.QER(1).HasPPI = true, 5, true
	}
	relay := func(s *session.Session) {
		s.SEID, s.QER(1).HasQFI, s.FAR(1).Tunnel = 4, false, remote(0x77, gnb6)
		s.PDR(1).Local, s.PDR(1).UE = local(relayUpTEID), session.UEAddress{}
		s.PDR(2).Local, s.PDR(2).UE = local(relayDownTEID), session.UEAddress{}
	}
	return []*session.Session{
		plain(), plain(at(2, filteredTEID, filteredUE4, filteredUE6), filtered), plain(at(3, routedTEID, routedUE4, routedUE6), routed), plain(relay),
	}
}

// A fragmentedSeed is a datagram of the filtered session, whose first fragment meets a filter on its ports.
type fragmentedSeed struct {
	port  string
	first []byte
	rest  [][]byte // its later fragment, another datagram's, and a first one that is too short
}

func fragmentedSeeds() (seeds []fragmentedSeed) {
	inTunnel := func(packet []byte) []byte { return fromGNB(gpdu(filteredTEID, packet, gtpu.Container(true, 9))) }
	for _, c := range []struct {
		port   string
		packet ipPacket
		frame  func([]byte) []byte
	}{
		{"n3", sized(filteredUE4, far4, 120), inTunnel},
		{"n3", sized(filteredUE6, far6, 120).with(func(p *ipPacket) { p.sport = 53 }), inTunnel},
		{"n6", sized(far4, filteredUE4, 120).with(func(p *ipPacket) { p.dport = 53 }), arriving},
		{"n6", sized(far6, filteredUE6, 120).with(func(p *ipPacket) { p.dport, p.options = 53, true }), arriving},
	} {
		pieces := fragmentsOf(c.packet, 1, 32)
		rest := [][]byte{c.frame(pieces[1]), c.frame(fragmentsOf(c.packet, 3, 32)[1]), c.frame(fragmentsOf(c.packet, 1, 0)[0])}
		seeds = append(seeds, fragmentedSeed{c.port, c.frame(pieces[0]), rest})
	}
	return seeds
}

func frameSeeds() (frames [][]byte) {
	for _, d := range fragmentedSeeds() {
		frames = append(append(frames, d.first), d.rest...)
	}
	ul := gtpu.Container(true, 9)
	// A segment is a TCP SYN, whose options begin with those given.
	segment := func(p ipPacket, options ...byte) []byte {
		p.protocol, p.payload = layers.IPProtocolTCP, slices.Concat(options, []byte{2, 4, 0x05, 0xb4, 1, 3, 3, 7})
		b := p.bytes()
		tcp := b[len(b)-len(p.payload)-20:]
		tcp[12], tcp[13] = byte(len(tcp)/4)<<4, 2
		return b
	}
	shapes := func(src, dst string) [][]byte {
		p := sized(src, dst, 60)
		with := func(edit func(*ipPacket)) []byte { return p.with(edit).bytes() }
		all := [][]byte{
			p.bytes(), segment(p), segment(p, 1, 2, 4, 0x05, 0xb4, 1, 4, 2), sized(src, dst, 1436).bytes(),
			with(func(p *ipPacket) { p.ttl = 1 }), with(func(p *ipPacket) { p.tos = 0x21 }),
			with(func(p *ipPacket) { p.protocol = layers.IPProtocolICMPv4 }),
			with(func(p *ipPacket) { p.options, p.dport = true, 80 }),
			with(func(p *ipPacket) { p.protocol, p.ttl, p.label = layers.IPProtocolESP, 2, 0x10001 }),
		}
		pseudo := slices.Concat(addr(src).AsSlice(), addr(dst).AsSlice(), []byte{0, protoUDP, 0, byte(8 + len(p.payload))})
		all = append(all, patched(p.bytes(), 58-len(p.payload), byte(onesSum(pseudo)>>8), byte(onesSum(pseudo)))) // an unfinished checksum
		if addr(src).Is6() {                                                                                      // Hop-by-Hop, Routing, a first fragment, and UDP
			chain := []byte{43, 0, 1, 4, 0, 0, 0, 0, 44, 0, 0, 0, 0, 0, 0, 0, 17, 0, 0, 1, 0, 0, 0, 1, 0, 53, 0, 53, 0, 8, 0, 0}
			all = append(all, patched(with(func(p *ipPacket) { p.protocol, p.payload = layers.IPProtocolGRE, chain }), 6, protoHopByHop))
		}
		return all
	}
	for _, s := range []struct {
		teid       uint32
		ue, remote string
	}{
		{upTEID, ue4, far4}, {upTEID, ue6, far6}, {filteredTEID, filteredUE4, far4}, {filteredTEID, filteredUE6, far6},
		{routedTEID, "192.0.2.9", dn4}, {routedTEID, routedUE6, dn6},
	} {
		for _, packet := range shapes(s.ue, s.remote) {
			frames = append(frames, fromGNB(gpdu(s.teid, packet, ul)))
		}
		for _, packet := range shapes(s.remote, s.ue) {
			frames = append(frames, arriving(packet))
		}
	}
	// The packet is empty, and the frame's padding looks like an extension header before ICMP.
	frames = append(frames, append(patched(down(sized(far6, filteredUE6, 48))[:54], 18, 0, 0, protoHopByHop), 1, 0, 0, 0, 0, 0, 0, 0))
	for _, teid := range []uint32{upTEID, relayUpTEID, relayDownTEID} {
		chained := gtpu.Message{Type: gtpu.GPDU, TEID: teid, HasSequence: true, Extensions: []gtpu.Extension{pdcp, ul}, Payload: up4.bytes()}
		for _, message := range [][]byte{gpdu(teid, up6.bytes()), chained.Append(nil), gpdu(teid, up4.bytes(), slices.Repeat([]gtpu.Extension{pdcp}, 16)...)} {
			frames = append(frames, fromGNB(message), arriving(outer(gnb6, n3v6, message).bytes()))
		}
	}
	for _, to := range []string{"10.6.0.1", "10.6.0.77", "10.6.0.255", gnb4, filteredUE4, routedUE4, "127.0.0.9", "169.254.1.1", "224.0.0.5"} {
		frames = append(frames, up(sized(ue4, to, 40)))
	}
	for _, to := range []string{"fd06::1", "fd06::77", gnb6, filteredUE6, "fe80::1", "ff02::1", "::1"} {
		frames = append(frames, up(sized(ue6, to, 60)))
	}
	for _, ends := range [][2]string{{gnb4, "0.0.0.0"}, {gnb6, "::"}} {
		frames = append(frames, arriving(outer(ends[0], ends[1], gpdu(upTEID, up4.bytes())).bytes()))
	}
	frames = append(frames, fromGNB(gtpu.Message{Type: gtpu.EndMarker, TEID: relayDownTEID}.Append(nil)))
	overIPv6 := arriving(outer(gnb6, n3v6, gpdu(upTEID, up4.bytes())).bytes())
	frames = append(frames, // outer headers with a false IP length, UDP length or version
		patched(up(up4), 16, 1), patched(up(up4), 38, 1), patched(up(up4), 39, 8), patched(overIPv6, 18, 1), patched(overIPv6, 14, 0x50),
		patched(fromGNB(gtpu.Message{Type: gtpu.EndMarker, TEID: upTEID}.Append(nil)), 45, 4))
	return append(frames, up(sized(ue4, far4, 1501)), up(sized(ue6, far6, 1501)), down(sized(far4, ue4, 1457)), fromGNB(gtpu.NewEchoRequest(1).Append(nil)))
}
