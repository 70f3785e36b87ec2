package datapath

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// A probe is a packet as a person would describe it.
type probe struct {
	ipPacket
	uplink bool
	qfi    int // -1 without a container
}

func (p probe) ends() (ue, far netip.Addr, uePort, farPort uint16) {
	if p.uplink {
		return addr(p.src), addr(p.dst), p.sport, p.dport
	}
	return addr(p.dst), addr(p.src), p.dport, p.sport
}

func within(prefixes []netip.Prefix, a netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) })
}

func (p probe) atEnd(e session.Endpoint, a netip.Addr, port uint16) bool {
	hasPorts := p.protocol == layers.IPProtocolUDP || p.protocol == layers.IPProtocolTCP
	inRange := func(r session.PortRange) bool { return hasPorts && r.Low <= port && port <= r.High }
	return (!e.Prefix.IsValid() || e.Prefix.Contains(a)) && (len(e.Ports) == 0 || slices.ContainsFunc(e.Ports, inRange))
}

func (p probe) meets(f session.Filter) bool {
	ue, far, uePort, farPort := p.ends()
	return p.atEnd(f.UE, ue, uePort) && p.atEnd(f.Remote, far, farPort) &&
		(!f.HasProtocol || f.Protocol == uint8(p.protocol)) &&
		p.tos&f.ToSMask == f.ToS&f.ToSMask &&
		(!f.HasFlowLabel || ue.Is6() && f.FlowLabel == p.label) &&
		(!f.HasSPI || p.protocol == layers.IPProtocolESP && f.SPI == binary.BigEndian.Uint32(p.payload))
}

// plainMatch is the classifier without any of the compiler's tricks. It returns a PDR's ID, or zero.
func plainMatch(s *session.Session, p probe) uint16 {
	ue, _, _, _ := p.ends()
	pdrs := slices.DeleteFunc(slices.Clone(s.PDRs), func(r session.PDR) bool { return (r.Source == session.Access) != p.uplink })
	slices.SortFunc(pdrs, func(a, b session.PDR) int {
		return cmp.Or(cmp.Compare(a.Precedence, b.Precedence), cmp.Compare(a.ID, b.ID))
	})
	hasQFI := func(r session.PDR) bool { return p.qfi >= 0 && r.QFIs>>p.qfi&1 != 0 }
	if !p.uplink && !within(s.Prefixes(), ue) {
		return 0
	}
	for _, anyQFI := range []bool{!p.uplink, !slices.ContainsFunc(pdrs, hasQFI)} {
		for _, r := range pdrs {
			if (r.QFIs == 0 || anyQFI || hasQFI(r)) && (len(r.Prefixes()) == 0 || within(s.Matched(&r), ue)) &&
				(len(r.Filters) == 0 || slices.ContainsFunc(r.Filters, p.meets)) {
				return r.ID
			}
		}
	}
	return 0
}

// A dice draws from few values, so that rules and packets often meet, and often nearly do.
type dice struct{ *rand.Rand }

func pick[T any](d dice, values ...T) T { return values[d.IntN(len(values))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) port() uint16 { return pick[uint16](d, 0, 53, 255, 256, 1000, 1023, 1024, 65535) }

func (d dice) far(v6 bool) string {
	if v6 {
		return pick(d, far6, "2001:db8::6", "2001:db8:0:1::7", "2001:db9::7", "3fff::1")
	}
	return pick(d, far4, "198.51.100.6", "198.51.101.7", "203.0.113.1", "32.1.13.184")
}

func (d dice) ue(v6 bool) string {
	if v6 {
		return pick(d, ue6, ue6, "fd45:0:0:9::2", "fd99::1", "fd45:0:0:a::1")
	}
	return pick(d, ue4, ue4, ue4, "192.0.2.1", "10.45.0.10")
}

func (d dice) endpoint(a string, oneIn int) (e session.Endpoint) {
	if d.oneIn(oneIn) {
		size := addr(a).BitLen()
		e.Prefix = netip.PrefixFrom(addr(a), min(size, pick(d, 0, 1, 23, 24, 31, 32, 33, 63, 64, 65, 127, 128))).Masked()
	}
	for d.oneIn(oneIn+1) && len(e.Ports) < 3 {
		a, b := d.port(), d.port()
		e.Ports = append(e.Ports, session.PortRange{Low: min(a, b), High: max(a, b)})
	}
	return e
}

func (d dice) filter() session.Filter {
	return session.Filter{
		Remote: d.endpoint(d.far(d.oneIn(2)), 2), UE: d.endpoint(d.ue(d.oneIn(2)), 6),
		Protocol: pick[uint8](d, 6, 17, 50), HasProtocol: d.oneIn(2),
		ToS: pick[uint8](d, 0, 0xb8), ToSMask: pick[uint8](d, 0, 0, 0, 0, 0xfc, 0x0f),
		SPI: d.Uint32N(2), HasSPI: d.oneIn(10), FlowLabel: pick[uint32](d, 0, 0xfffff), HasFlowLabel: d.oneIn(10),
	}
}

// session sends each PDR's packets into a tunnel whose TEID is the PDR's ID.
func (d dice) session() *session.Session {
	s, both := &session.Session{SEID: 1}, plain().PDR(1).UE
	for i := range 2 + d.IntN(pick(d, 1, 4, 30)) {
		p := session.PDR{ID: uint16(i + 1), FAR: uint32(i + 1), Precedence: d.Uint32N(8), Source: session.Interface(i % 2)}
		p.UE = pick(d, both, both, both, session.UEAddress{}, session.UEAddress{V4: both.V4}, session.UEAddress{V6: both.V6})
		if d.oneIn(12) {
			p.FramedRoutes = []netip.Prefix{prefix("192.0.2.0/24"), prefix("fd99::/48")}
		}
		p.QFIs = pick[uint64](d, 0, 0, 1<<5, 1<<9, 1<<0|1<<63)
		if p.Source == session.Access && (i == 0 || !d.oneIn(5)) {
			p.Local = local(upTEID)
		}
		for range pick(d, 0, 1, 1, 2, 5) {
			p.Filters = append(p.Filters, d.filter())
		}
		s.PDRs = append(s.PDRs, p)
		s.FARs = append(s.FARs, session.FAR{ID: p.FAR, Action: session.Forward, Destination: 1 - p.Source, Tunnel: remote(p.FAR, gnb4)})
	}
	return s
}

func (d dice) probe() probe {
	v6 := d.oneIn(2)
	p := probe{uplink: d.oneIn(2), qfi: -1, ipPacket: ipPacket{
		src: d.far(v6), dst: d.ue(v6), sport: d.port(), dport: d.port(), tos: pick[uint8](d, 0, 0xb8, 0xb9), options: d.oneIn(5),
		protocol: pick(d, layers.IPProtocolUDP, layers.IPProtocolTCP, layers.IPProtocolESP, layers.IPProtocolGRE),
		label:    pick[uint32](d, 0, 0xfffff), payload: binary.BigEndian.AppendUint32(nil, d.Uint32N(2)),
	}}
	if p.uplink {
		p.src, p.dst, p.qfi = p.dst, p.src, pick(d, -1, 0, 5, 7, 9, 63)
	}
	return p
}

func (r *rig) xdpMatch(p probe) uint16 { return r.xdpMatchOf(p, p.bytes()) }

// xdpMatchOf runs a packet that arrives as the probe does.
func (r *rig) xdpMatchOf(p probe, packet []byte) uint16 {
	link, frame := "n6", arriving(packet)
	if p.uplink && p.qfi >= 0 {
		link, frame = "n3", fromGNB(gpdu(upTEID, packet, gtpu.Container(true, uint8(p.qfi))))
	} else if p.uplink {
		link, frame = "n3", fromGNB(gpdu(upTEID, packet))
	}
	if o := r.runOn(link, frame); o.verdict == xdpRedirect {
		return uint16(gtpu.TEIDOf(datagramOf(o.frame).payload))
	}
	return 0
}

// expectFragmentsToMeet sends a probe in two fragments, of which the second has another ToS, flow label and QFI.
func (r *rig) expectFragmentsToMeet(pdr uint16, d dice, first probe) {
	r.t.Helper()
	first.payload = append(first.payload, make([]byte, 60)...)
	id, later, other := d.Uint32N(4), first, d.probe()
	later.tos, later.label, later.qfi = other.tos, other.label, other.qfi
	for i, p := range []probe{first, later} {
		if got := r.xdpMatchOf(p, fragmentsOf(p.ipPacket, id, 32)[i]); got != pdr {
			r.t.Fatalf("fragment %d of %+v met PDR %d, want %d", i, first, got, pdr)
		}
	}
}

func TestClassifierAgreesWithAPlainMatcher(t *testing.T) {
	r := newRig(t, func(c *Config) { c.SessionMemory = 1 << 18 })
	const sessions, probes = 300, 100
	matched := 0
	for seed := range uint64(sessions) {
		d := dice{rand.New(rand.NewPCG(seed, 0))}
		s := d.session()
		r.apply(s)
		for range probes {
			p := d.probe()
			got, want := r.xdpMatch(p), plainMatch(s, p)
			if got != want {
				t.Fatalf("seed %d: %+v\nmet PDR %d: %+v\nwant %d: %+v", seed, p, got, s.PDR(got), want, s.PDR(want))
			}
			matched += min(int(want), 1)
			if d.oneIn(6) {
				r.expectFragmentsToMeet(want, d, p)
			}
		}
	}
	if all := sessions * probes; matched < all/4 || matched > all*3/4 {
		t.Errorf("%d of %d packets met a PDR: the dice no longer try both outcomes", matched, all)
	}
}

// largest has the most PDRs and filters that N4 allows. PDR n takes the ports from 4n on.
func largest(ranges int) *session.Session {
	s := &session.Session{SEID: 1}
	for id := range uint16(session.MaxPDRs) {
		p := session.PDR{ID: id + 1, FAR: uint32(id + 1), Local: local(upTEID)}
		for i := range uint16(session.MaxFilters / session.MaxPDRs) {
			port := session.PortRange{Low: 4*p.ID + i, High: 4*p.ID + i}
			p.Filters = append(p.Filters, session.Filter{Remote: session.Endpoint{Ports: slices.Repeat([]session.PortRange{port}, ranges)}})
		}
		s.PDRs = append(s.PDRs, p)
		s.FARs = append(s.FARs, session.FAR{ID: p.FAR, Action: session.Forward, Destination: session.Core, Tunnel: remote(p.FAR, gnb4)})
	}
	return s
}

func TestLargestSession(t *testing.T) {
	r := newRig(t)
	r.apply(largest(maxFilters / session.MaxFilters))
	var refusal *session.RuleError
	if err := r.Apply(session.Change{Session: largest(session.MaxPortRanges)}); !errors.As(err, &refusal) || refusal.Kind != session.KindPDR {
		t.Fatalf("too many filters gave %v", err)
	}
	for port := range uint16(4*session.MaxPDRs + 5) {
		want := port / 4 % (session.MaxPDRs + 1)
		if got := r.xdpMatch(probe{ipPacket{src: ue4, dst: far4, dport: port}, true, 9}); got != want {
			t.Fatalf("port %d met PDR %d, want %d", port, got, want)
		}
	}
}

func TestForeignQFIIsCounted(t *testing.T) {
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.PDR(1).QFIs = 1 << 9 }))
	for i, extensions := range [][]gtpu.Extension{{gtpu.Container(true, 9)}, {gtpu.Container(true, 8)}, nil} {
		passed := r.passes("n3", fromGNB(gpdu(upTEID, up4.bytes(), extensions...)))
		if got := r.total(func(c *bpfCpu) *uint64 { return &c.ForeignQfi }); !passed || got != uint64(i) {
			t.Errorf("with %v: passed %v, and %d counted; want %d", extensions, passed, got, i)
		}
	}
}

func TestSessionsShareTheirFiltersAndKeepTheirOwnActions(t *testing.T) {
	r := newRig(t)
	empty := r.stock()
	add := func(seid uint64, action session.Action) (uplink []byte, cells uint32) {
		s, before := r.numbered(seid), r.stock().cells
		filtered(s)
		s.FARs, s.PDR(3).FAR = append(s.FARs, session.FAR{ID: 3, Action: action, Destination: session.Core}), 3
		r.apply(s)
		return fromGNB(gpdu(s.PDR(1).Local.TEID, sized(s.Allocated.V4.String(), far4, 100).bytes())), before - r.stock().cells
	}
	first, _ := add(1, session.Drop)
	r.checkRestart()
	second, own := add(2, session.Forward)
	r.checkRestart()
	r.wantFate("n3", first, "far_drop")
	r.remove(1)
	const shared = 2*(1+4+16) + 1 // each way an index, prefilters and filters, and the path to the gNB
	if kept := empty.cells - r.stock().cells; kept != own+shared {
		t.Errorf("the second session took %d cells, and is left with %d", own, kept)
	}
	r.wantFate("n3", second, "")
	r.remove(2)
	if r.stock() != empty || len(r.classifiers.bySum)+len(r.classifiers.usedBy) != 0 {
		t.Errorf("%+v and %v are left, not %+v", r.stock(), r.classifiers, empty)
	}
}
