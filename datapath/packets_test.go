package datapath

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// A packetCase is a frame in, and one of: a packet out on N6 or N3, a drop, or a pass.
type packetCase struct {
	name   string
	rules  func(*session.Session)
	n3, n6 []byte // the frame, by the port that it arrives on

	toN6, toN3 *ipPacket
	drop       string
}

var (
	up4, up6     = sized(ue4, far4, 100), sized(ue6, far6, 100)
	down4, down6 = sized(far4, ue4, 100), sized(far6, ue6, 100)
	pdcp         = gtpu.Extension{Type: gtpu.ExtPDCP, Content: []byte{0x12, 0x34}}
)

func raw(header string, packet ipPacket) []byte {
	gtp, err := hex.DecodeString(header)
	must(err)
	gtp = append(gtp, packet.bytes()...)
	binary.BigEndian.PutUint16(gtp[2:], uint16(len(gtp)-8))
	return fromGNB(gtp)
}

func patched(frame []byte, at int, octets ...byte) []byte {
	frame = slices.Clone(frame)
	copy(frame[at:], octets)
	return frame
}

func toGNB(p ipPacket, extensions ...gtpu.Extension) *ipPacket {
	return new(outer(n3v4, gnb4, gpdu(dlTEID, p.routed().bytes(), extensions...)))
}

func routed(p ipPacket) *ipPacket { return new(p.routed()) }

func (r *rig) try(t *testing.T, cases []packetCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			s := plain()
			if c.rules != nil {
				c.rules(s)
			}
			check(t, r.Apply(session.Change{Session: s}))
			// The general form leaves what a cache entry needs on one CPU, and the fast form on the other.
			for cpu := range 2 {
				r.forgetRefusals()
				onCPU(t, cpu, func() {
					r.tryOnce(t, c)
					r.tryOnce(t, c)
				})
			}
		})
	}
}

func (r *rig) tryOnce(t *testing.T, c packetCase) {
	link, in := "n3", c.n3
	if in == nil {
		link, in = "n6", c.n6
	}
	got, drop := r.fate(link, in)
	verdict, want := uint32(xdpRedirect), in
	switch {
	case c.drop != "":
		verdict, want = xdpDrop, got.frame
	case c.toN6 != nil:
		gateway := map[bool]string{false: dn4, true: dn6}[addr(c.toN6.dst).Is6()]
		want = ethernet(macOf(gateway), r.link("n6").HardwareAddr, c.toN6.bytes())
	case c.toN3 != nil:
		c.toN3.id = binary.BigEndian.Uint16(got.frame[ethernetSize+4:])
		want = ethernet(macOf(c.toN3.dst), r.link("n3").HardwareAddr, c.toN3.bytes())
	default:
		verdict = xdpPass
	}
	if got.verdict != verdict || drop != c.drop {
		t.Fatalf("verdict %d and drop %q, want %d and %q", got.verdict, drop, verdict, c.drop)
	}
	if !bytes.Equal(got.frame, want) {
		t.Fatalf("got\n%swant\n%s", hex.Dump(got.frame), hex.Dump(want))
	}
}

func TestDecapsulation(t *testing.T) {
	withOptions := up4.with(func(p *ipPacket) { p.options = true })
	mark := func(s *session.Session) { s.FAR(1).ToS, s.FAR(1).ToSMask = 0xb8, 0xfc }
	tos := func(p ipPacket, tos uint8) ipPacket { return p.with(func(p *ipPacket) { p.tos = tos }) }
	otherInterface := sized("fd45:0:0:9:1:2:3:4", far6, 100)
	routes := func(s *session.Session) {
		s.PDR(1).FramedRoutes = []netip.Prefix{prefix("192.0.2.0/25"), prefix("fd99::/48")}
	}
	newRig(t).try(t, []packetCase{
		{name: "IPv4", n3: up(up4), toN6: routed(up4)},
		{name: "IPv6", n3: up(up6), toN6: routed(up6)},
		{name: "IPv4 in IPv6", n3: arriving(outer(gnb6, n3v6, gpdu(upTEID, up4.bytes())).bytes()), toN6: routed(up4)},
		{name: "IPv6 in IPv6", n3: arriving(outer(gnb6, n3v6, gpdu(upTEID, up6.bytes(), pdcp)).bytes()), toN6: routed(up6)},
		{name: "on-link host", n3: up(sized(ue4, dn4, 60)), toN6: routed(sized(ue4, dn4, 60))},
		{name: "any address of the /64", n3: up(otherInterface), toN6: routed(otherInterface)},
		{name: "inner IP options", n3: up(withOptions), toN6: routed(withOptions)},
		{name: "frame padding", n3: append(up(up4), 0, 0, 0, 0), toN6: routed(up4)},
		{name: "no optional fields", n3: raw("30ff000000000011", up4), toN6: routed(up4)},
		{name: "sequence number", n3: raw("32ff00000000001100070000", up4), toN6: routed(up4)},
		{name: "N-PDU number", n3: raw("31ff00000000001100000700", up4), toN6: routed(up4)},
		{name: "next type without the E flag", n3: raw("32ff00000000001100070085", up4), toN6: routed(up4)},
		{name: "E flag without an extension", n3: raw("34ff00000000001100000000", up4), toN6: routed(up4)},
		{name: "long container", n3: raw("34ff000000000011000000850210090000000000", up4), toN6: routed(up4)},
		{name: "chain", n3: raw("36ff00000000001100070040010868c00112348501100907010000"+"00", up4), toN6: routed(up4)},
		{name: "marking keeps ECN", rules: mark, n3: up(tos(up4, 0x23)), toN6: routed(tos(up4, 0xbb))},
		{name: "marking IPv6", rules: mark, n3: up(tos(up6, 0x21)), toN6: routed(tos(up6, 0xb9))},
		{name: "framed route", rules: routes, n3: up(sized("192.0.2.77", far4, 60)), toN6: routed(sized("192.0.2.77", far4, 60))},
		{name: "framed IPv6 route", rules: routes, n3: up(sized("fd99::5", far6, 60)), toN6: routed(sized("fd99::5", far6, 60))},
		{
			name: "the UE's own address beside routes alone", rules: func(s *session.Session) { routes(s); s.PDR(1).UE = session.UEAddress{} },
			n3: up(up4), toN6: routed(up4),
		},
		{name: "beside a framed route", rules: routes, n3: up(sized("192.0.2.128", far4, 60)), drop: "wrong_ue_address"},
	})
}

func TestUplinkDrops(t *testing.T) {
	const gtpAt, innerAt = 42, 58
	ttl1 := func(p *ipPacket) { p.ttl = 1 }
	newRig(t).try(t, []packetCase{
		{name: "unknown TEID", n3: fromGNB(gpdu(0x12, up4.bytes())), drop: "unknown_teid"},
		{name: "TEID of another generation", n3: fromGNB(gpdu(1<<30|upTEID, up4.bytes())), drop: "unknown_teid"},
		{name: "TEID zero", n3: fromGNB(gpdu(0, up4.bytes())), drop: "unknown_teid"},
		{name: "spoofed", n3: up(sized("10.45.0.10", far4, 60)), drop: "wrong_ue_address"},
		{name: "spoofed IPv6", n3: up(sized("fd45:0:0:a::1", far6, 60)), drop: "wrong_ue_address"},
		{
			name: "spoofed where the PDR names no address", rules: func(s *session.Session) { s.PDR(1).UE = session.UEAddress{} },
			n3: up(sized("10.45.0.10", far4, 60)), drop: "wrong_ue_address",
		},
		{
			name: "zero source in an IPv6 session", n3: up(sized("0.0.0.0", far4, 60)), drop: "wrong_ue_address",
			rules: func(s *session.Session) { s.PDR(1).UE.V4, s.PDR(2).UE.V4 = netip.Addr{}, netip.Addr{} },
		},
		{name: "FAR", rules: func(s *session.Session) { s.FAR(1).Action = session.Drop }, n3: up(up4), drop: "far_drop"},
		{name: "gate", rules: func(s *session.Session) { s.QER(1).Uplink.Closed = true }, n3: up(up4), drop: "gate_closed"},
		{
			name: "TEID kept with no rule", n3: up(up4), drop: "no_pdr",
			rules: func(s *session.Session) { s.PDRs, s.Chosen = nil, []session.ChosenFTEID{{FTEID: local(upTEID)}} },
		},
		{
			name: "by a downlink FAR that has only a candidate's tunnel", n3: up(up4), drop: "no_tunnel",
			rules: func(s *session.Session) {
				s.PDRs, s.HopOn = append(s.PDRs, session.PDR{ID: 3, Local: local(upTEID), FAR: 2}), &session.HopOn{Candidates: offer(1)}
			},
		},
		{name: "TTL", n3: up(up4.with(ttl1)), drop: "ttl_expired"},
		{name: "hop limit", n3: up(up6.with(ttl1)), drop: "ttl_expired"},
		{name: "larger than N6", n3: up(sized(ue4, far4, 1501).with(func(p *ipPacket) { p.dontFragment = true })), drop: "too_big"},
		{name: "to the host", n3: up(sized(ue4, "10.6.0.1", 60)), drop: "local_destination"},
		{name: "to the host's IPv6", n3: up(sized(ue6, n3v6, 60)), drop: "local_destination"},
		{name: "tunnel in a tunnel", n3: up(outer(ue4, n3v4, gpdu(upTEID, up4.bytes()))), drop: "local_destination"},
		{name: "to the RAN", n3: up(sized(ue4, gnb4, 60)), drop: "wrong_interface"},
		{name: "to loopback", n3: up(sized(ue4, "127.0.0.9", 60)), drop: "no_route"},
		{name: "to link-local", n3: up(sized(ue4, "169.254.1.1", 60)), drop: "no_route"},
		{name: "to multicast", n3: up(sized(ue6, "ff02::1", 60)), drop: "no_route"},
		{name: "to the limited broadcast", n3: up(sized(ue4, "255.255.255.255", 60)), drop: "no_route"},
		{name: "to the subnet's broadcast", n3: up(sized(ue4, "10.6.0.255", 60)), drop: "no_route"},
		{name: "GTP version 2", n3: patched(up(up4), gtpAt, 0x54), drop: "malformed"},
		{name: "GTP length beyond the datagram", n3: patched(up(up4), gtpAt+2, 1), drop: "malformed"},
		{name: "GTP length within the packet", n3: patched(up(up4), gtpAt+3, 50), drop: "malformed"},
		{name: "frame cut short", n3: up(up4)[:innerAt+99], drop: "malformed"},
		{name: "header alone", n3: up(up4)[:gtpAt+8], drop: "malformed"},
		{name: "extension of length zero", n3: patched(up(up4), gtpAt+12, 0), drop: "malformed"},
		{name: "extension beyond the frame", n3: patched(up(up4), gtpAt+12, 200), drop: "malformed"},
		{name: "endless chain", n3: fromGNB(gpdu(upTEID, up4.bytes(), slices.Repeat([]gtpu.Extension{pdcp}, 17)...)), drop: "malformed"},
		{name: "not IP inside", n3: patched(up(up4), innerAt, 0x05), drop: "malformed"},
		{name: "inner header too short", n3: patched(up(up4), innerAt, 0x44), drop: "malformed"},
		{name: "extension that must be understood", n3: patched(up(up4), gtpAt+11, 0xc7), drop: "unsupported_extension"},
	})
}

func TestEncapsulation(t *testing.T) {
	qfi9 := gtpu.Container(false, 9)
	overV6 := func(s *session.Session) { s.FAR(2).Tunnel = remote(dlTEID, gnb6) }
	toGNB6 := func(p ipPacket) *ipPacket { return new(outer(n3v6, gnb6, gpdu(dlTEID, p.routed().bytes(), qfi9))) }
	mark := func(s *session.Session) { s.FAR(2).ToS, s.FAR(2).ToSMask = 0xb8, 0xfc }
	marked := func(p *ipPacket) *ipPacket { return new(p.with(func(p *ipPacket) { p.tos = 0xb8 })) }
	tiny, outside := sized(far4, ue4, 28), sized(far4, "172.16.9.9", 60)
	routes := func(s *session.Session) { s.PDR(2).FramedRoutes = []netip.Prefix{prefix("0.0.0.0/0")} }
	newRig(t).try(t, []packetCase{
		{name: "IPv4", n6: down(down4), toN3: toGNB(down4, qfi9)},
		{name: "IPv6", n6: down(down6), toN3: toGNB(down6, qfi9)},
		{name: "largest that fits", n6: down(sized(far4, ue4, 1456)), toN3: toGNB(sized(far4, ue4, 1456), qfi9)},
		{name: "Ethernet padding", n6: append(down(tiny), make([]byte, 18)...), toN3: toGNB(tiny, qfi9)},
		{name: "over IPv6", rules: overV6, n6: down(down4), toN3: toGNB6(down4)},
		{name: "over IPv6, odd length", rules: overV6, n6: down(sized(far6, ue6, 1301)), toN3: toGNB6(sized(far6, ue6, 1301))},
		{name: "over IPv6, padded", rules: overV6, n6: append(down(tiny), 1, 2, 3), toN3: toGNB6(tiny)},
		{name: "both families offered", rules: func(s *session.Session) { s.FAR(2).Tunnel.V6 = addr(gnb6) }, n6: down(down4), toN3: toGNB(down4, qfi9)},
		{name: "marking", rules: mark, n6: down(down4), toN3: marked(toGNB(down4, qfi9))},
		{name: "marking over IPv6", rules: func(s *session.Session) { mark(s); overV6(s) }, n6: down(down4), toN3: marked(toGNB6(down4))},
		{name: "4G by interface type", rules: func(s *session.Session) { s.FAR(2).Reference = session.S1U }, n6: down(down4), toN3: toGNB(down4)},
		{name: "4G by having no QFI", rules: func(s *session.Session) { s.QER(1).HasQFI = false }, n6: down(down4), toN3: toGNB(down4)},
		{
			name: "QFI from the uplink PDI", rules: func(s *session.Session) { s.QER(1).HasQFI, s.PDR(1).QFIs = false, 1<<6 },
			n6: down(down4), toN3: toGNB(down4, gtpu.Container(false, 6)),
		},
		{
			name: "QFI from the QER that is not shared", n6: down(down4), toN3: toGNB(down4, gtpu.Container(false, 3)),
			rules: func(s *session.Session) {
				s.QERs, s.PDR(2).QERs = append(s.QERs, session.QER{ID: 2, QFI: 3, HasQFI: true}), []uint32{1, 2}
			},
		},
		{
			name: "RQI", rules: func(s *session.Session) { s.QER(1).RQI = true },
			n6: down(down4), toN3: toGNB(down4, gtpu.Extension{Type: gtpu.ExtContainer, Content: []byte{0, 0x49}}),
		},
		{
			name: "PPI", rules: func(s *session.Session) { s.QER(1).PPI, s.QER(1).HasPPI = 5, true },
			n6: down(down4), toN3: toGNB(down4, gtpu.Extension{Type: gtpu.ExtContainer, Content: []byte{0, 0x89, 0xa0}}),
		},
		{
			name: "address outside the pools", n6: down(outside), toN3: toGNB(outside, qfi9),
			rules: func(s *session.Session) { s.PDR(1).UE.V4, s.PDR(2).UE.V4 = addr(outside.dst), addr(outside.dst) },
		},
		{name: "framed route", rules: routes, n6: down(outside), toN3: toGNB(outside, qfi9)},
		{name: "the host within a framed route", rules: routes, n6: down(sized(dn4, "10.6.0.1", 60))},
		{name: "multicast within a framed route", rules: routes, n6: down(sized(dn4, "224.0.0.5", 60))},
		{
			name: "IPv4 beside an IPv6 default route", n6: down(outside),
			rules: func(s *session.Session) { s.PDR(2).FramedRoutes = []netip.Prefix{prefix("::/0")} },
		},
		{name: "no tunnel yet", rules: func(s *session.Session) { s.FAR(2).Tunnel = session.FTEID{} }, n6: down(down4), drop: "no_tunnel"},
		{name: "gate", rules: func(s *session.Session) { s.QER(1).Downlink.Closed = true }, n6: down(down4), drop: "gate_closed"},
		{name: "TTL", n6: down(down4.with(func(p *ipPacket) { p.ttl = 1 })), drop: "ttl_expired"},
		{name: "no session", n6: down(sized(far4, "10.45.0.10", 60)), drop: "no_session"},
		{name: "outside the /64", n6: down(sized(far6, "fd45:0:0:a::1", 60)), drop: "no_session"},
		{name: "far into a large pool", n6: down(sized(far6, "fd45:0:ffff::1", 60)), drop: "no_session"},
		{name: "cut short", n6: down(down4)[:80], drop: "malformed"},
	})
}

func TestRelay(t *testing.T) {
	const n9TEID = 0x22
	ul, dl := gtpu.Container(true, 5), gtpu.Container(false, 5)
	relay := func(edit func(*session.Session)) func(*session.Session) {
		return func(s *session.Session) {
			s.PDR(2).Local, s.FAR(1).Tunnel, s.QER(1).HasQFI = local(n9TEID), remote(0x77, gnb2), false
			s.PDR(1).UE, s.PDR(2).UE = session.UEAddress{}, session.UEAddress{}
			edit(s)
		}
	}
	asIs := relay(func(*session.Session) {})
	withQFI := relay(func(s *session.Session) { s.QER(1).HasQFI = true })
	in := func(teid uint32, p ipPacket, e ...gtpu.Extension) []byte { return fromGNB(gpdu(teid, p.bytes(), e...)) }
	out := func(to string, teid uint32, p ipPacket, e ...gtpu.Extension) *ipPacket {
		from := map[bool]string{false: n3v4, true: n3v6}[addr(to).Is6()]
		return new(outer(from, to, gpdu(teid, p.bytes(), e...)))
	}
	solicitation := ipPacket{src: "fe80::1", dst: "ff02::2", ttl: 255, protocol: layers.IPProtocolICMPv6, payload: []byte{133, 0, 0, 0, 0, 0, 0, 0}}
	toSMF := func(s *session.Session) {
		rs := session.Filter{Protocol: 58, HasProtocol: true, Remote: session.Endpoint{Prefix: prefix("ff02::2/128")}}
		s.PDRs = append(s.PDRs,
			session.PDR{ID: 3, Precedence: 1, Local: local(upTEID), UE: s.PDR(1).UE, Filters: []session.Filter{rs}, FAR: 3},
			session.PDR{ID: 4, Source: session.CPFunction, Local: local(n9TEID), FAR: 2})
		s.FARs = append(s.FARs, session.FAR{ID: 3, Action: session.Forward, Destination: session.CPFunction, Tunnel: remote(3, gnb2)})
	}
	newRig(t).try(t, []packetCase{
		{name: "N3 to N9", rules: asIs, n3: in(upTEID, up4, ul), toN3: out(gnb2, 0x77, up4, ul)},
		{name: "N9 to N3", rules: asIs, n3: in(n9TEID, down6, dl), toN3: out(gnb4, dlTEID, down6, dl)},
		{name: "S1-U to S5-U", rules: asIs, n3: in(upTEID, up4), toN3: out(gnb2, 0x77, up4)},
		{name: "uplink keeps its QFI", rules: withQFI, n3: in(upTEID, up4, ul), toN3: out(gnb2, 0x77, up4, ul)},
		{name: "uplink gains a QFI", rules: withQFI, n3: in(upTEID, up4), toN3: out(gnb2, 0x77, up4, gtpu.Container(true, 9))},
		{name: "downlink takes the QER's", rules: withQFI, n3: in(n9TEID, down4, dl), toN3: out(gnb4, dlTEID, down4, gtpu.Container(false, 9))},
		{
			name: "IPv4 to IPv6", rules: relay(func(s *session.Session) { s.FAR(1).Tunnel = remote(0x77, gnb6) }),
			n3: in(upTEID, up4, ul), toN3: out(gnb6, 0x77, up4, ul),
		},
		{name: "IPv6 to IPv4", rules: asIs, n3: arriving(outer(gnb6, n3v6, gpdu(upTEID, up4.bytes(), ul)).bytes()), toN3: out(gnb2, 0x77, up4, ul)},
		{
			name: "forwarding in a handover", rules: relay(func(s *session.Session) { s.FAR(1).Destination = session.Access }),
			n3: in(upTEID, down4, pdcp, dl), toN3: out(gnb2, 0x77, down4, pdcp, dl),
		},
		{
			name: "container deleted", rules: relay(func(s *session.Session) { s.PDR(1).DeleteContainer = true }),
			n3: in(upTEID, up4, ul), toN3: out(gnb2, 0x77, up4),
		},
		{
			name: "5G to 4G", rules: relay(func(s *session.Session) { s.FAR(2).Reference = session.S1U }),
			n3: in(n9TEID, down4, dl), toN3: out(gnb4, dlTEID, down4),
		},
		{name: "a relay has no N6", rules: asIs, n6: down(down4), drop: "no_session"},
		{name: "router solicitation", rules: toSMF, n3: up(solicitation), toN3: out(gnb2, 3, solicitation)},
		{name: "router advertisement", rules: toSMF, n3: in(n9TEID, down6), toN3: out(gnb4, dlTEID, down6, gtpu.Container(false, 9))},
	})
}

func TestWhatIsNotOursReachesTheHost(t *testing.T) {
	g := outer(gnb4, n3v4, gpdu(upTEID, up4.bytes()))
	newRig(t).try(t, []packetCase{
		{name: "ARP", n3: patched(up(up4), 12, 0x08, 0x06)},
		{name: "Echo Request", n3: fromGNB(gtpu.NewEchoRequest(1).Append(nil))},
		{name: "N4", n3: down(ipPacket{src: gnb4, dst: n3v4, sport: 8805, dport: 8805})},
		{name: "TCP to the GTP-U port", n3: down(g.with(func(p *ipPacket) { p.protocol, p.noChecksum = layers.IPProtocolTCP, false }))},
		{name: "GTP-U for another host", n3: down(g.with(func(p *ipPacket) { p.dst = gnb2 }))},
		{name: "outer fragment", n3: patched(down(g), ethernetSize+6, 0x20)},
		{name: "downlink on N3", n3: down(down4)},
		{name: "GTP-U on N6", n6: down(g)},
		{name: "SSH", n6: down(ipPacket{src: dn4, dst: "10.6.0.1", protocol: layers.IPProtocolTCP, dport: 22})},
		{name: "neighbour discovery", n6: down(ipPacket{src: dn6, dst: "ff02::1:ff00:1", protocol: layers.IPProtocolICMPv6, payload: make([]byte, 24)})},
	})
}

// The header's checksum is updated, not computed, so every value of it is worth a try.
func TestChecksumSurvivesEveryCarry(t *testing.T) {
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.FAR(1).ToS, s.FAR(1).ToSMask = 0xb8, 0xfc }))
	for id := range 1 << 16 {
		p := up4.with(func(p *ipPacket) { p.id = uint16(id) })
		if sum := p.bytes()[10:12]; sum[0]+2 > 3 && sum[1]+2 > 3 {
			continue
		}
		got, want := r.runOn("n3", up(p)).frame[ethernetSize:], p.routed().with(func(p *ipPacket) { p.tos = 0xb8 }).bytes()
		if !bytes.Equal(got, want) {
			t.Fatalf("with ID %#x the header is %x, want %x", id, got[:20], want[:20])
		}
	}
}

func TestOnePortForN3AndN6(t *testing.T) {
	r := newRig(t, func(c *Config) { c.N3 = c.N6 })
	r.apply(plain(func(s *session.Session) {
		s.PDR(1).Local, s.FAR(2).Tunnel = remote(upTEID, "10.6.0.1"), remote(dlTEID, dn4)
	}))
	for range 2 { // the second packet finds credit and a next hop, and so takes the fast form
		if got := r.runOn("n6", arriving(outer(dn4, "10.6.0.1", gpdu(upTEID, up4.bytes())).bytes())); !bytes.Equal(got.frame[ethernetSize:], up4.routed().bytes()) {
			t.Errorf("uplink is %x", got.frame)
		}
		if got := r.runOn("n6", down(down4)); !bytes.Equal(datagramOf(got.frame).payload, toGNB(down4, gtpu.Container(false, 9)).payload) {
			t.Errorf("downlink is %x", got.frame)
		}
	}
}
