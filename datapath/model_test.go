package datapath

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

const modelMTU = 1500

// A model says what becomes of a frame on the rig's host. It follows docs/running.md and the
// specifications, one packet and one rule at a time, and knows nothing of the program's records.
type model struct {
	sessions []*session.Session
	locals   []netip.Addr
	firsts   map[modelDatagram]modelFirst
}

// A modelDatagram is one that has passed a session in one direction, in fragments.
type modelDatagram struct {
	seid              uint64
	uplink, tunnelled bool
	src, dst          netip.Addr
	id                uint32
}

// A modelFirst is a first fragment as it arrived.
type modelFirst struct {
	packet ipView
	tunnel *gtpView
}

// A forecast is a frame's fate. Of several faults any may be the one that is counted, and
// what is broken before it is known to be a user's may be left for the host to drop.
type forecast struct {
	host      bool     // the frame is passed on, unchanged
	drops     []string // or dropped, for one of these reasons
	agent     bool     // or copied to the slow path
	again     bool     // or is downlink now, and takes the veth
	port, via string   // or leaves by that port, for that next hop
	out       []byte   // the packet that leaves, or the end of what the agent gets
}

func dropped(reasons ...string) forecast { return forecast{drops: reasons} }

func (m *model) forecast(port string, frame []byte) forecast {
	version, isIP := map[int]int{0x0800: 4, 0x86dd: 6}[be16(frame[12:])]
	p, ok := readIPAs(version, frame[ethernetSize:])
	switch {
	case !isIP || !ok:
		return forecast{host: true}
	case port == "n6":
		return m.fromDataNetwork(p)
	}
	udp := frame[ethernetSize+map[int]int{4: 20, 6: 40}[version]:]
	if p.dst != addr(n3v4) && p.dst != addr(n3v6) || p.protocol != protoUDP || p.extended || p.fragment || len(udp) < 8 || be16(udp[2:]) != gtpu.Port {
		return forecast{host: true}
	}
	broken := forecast{host: true, drops: []string{"malformed"}}
	if p.broken || be16(udp[4:]) < 8 || be16(udp[4:]) > len(p.transport) {
		return broken
	}
	g, ok := readGTP(udp[8:be16(udp[4:])])
	g.overIPv6 = version == 6
	if !ok {
		return broken
	}
	return m.fromTunnel(g)
}

// owner returns the session with the longest prefix that has the address, or nil.
func (m *model) owner(a netip.Addr) (owner *session.Session) {
	longest := -1
	for _, s := range m.sessions {
		for _, pdr := range s.PDRs {
			for _, route := range pdr.Prefixes() {
				if route.Contains(a) && route.Bits() > longest {
					owner, longest = s, route.Bits()
				}
			}
		}
	}
	return owner
}

func inAny(a netip.Addr, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(p string) bool { return prefix(p).Contains(a) })
}

func (m *model) isUE(a netip.Addr) bool {
	return m.owner(a) != nil || inAny(a, "10.45.0.0/16", "fd45::/32")
}

func (m *model) fromDataNetwork(p ipView) forecast {
	switch owner := m.owner(p.dst); {
	case !m.isUE(p.dst):
		return forecast{host: true}
	case owner == nil:
		return dropped("no_session")
	case p.broken:
		return dropped("malformed")
	default:
		return m.obey(owner, func(pdr session.PDR) bool { return !pdr.Local.IsValid() }, p.finished(), nil)
	}
}

func (m *model) fromTunnel(g gtpView) forecast {
	onTunnel := func(pdr session.PDR) bool { return pdr.Local.IsValid() && pdr.Local.TEID == g.teid }
	owner := slices.IndexFunc(m.sessions, func(s *session.Session) bool { return slices.ContainsFunc(s.PDRs, onTunnel) })
	switch {
	case g.kind == gtpu.EndMarker && owner < 0:
		return dropped("unknown_teid")
	case g.kind == gtpu.EndMarker:
		return forecast{agent: true}
	case g.kind != gtpu.GPDU:
		return forecast{host: true}
	}
	p, ok := readIP(g.payload)
	var found faults
	found.add("malformed", !ok || p.broken || len(g.header) > longestGTPHeader(g.overIPv6))
	found.add("unsupported_extension", g.notUnderstood || g.brokenChain)
	found.add("unknown_teid", owner < 0)
	if found != nil {
		return dropped(found...)
	}
	return m.obey(m.sessions[owner], onTunnel, p, &g)
}

// longestGTPHeader is what leaves the user's packet within reach of the program.
func longestGTPHeader(overIPv6 bool) int {
	return int(bpfLimitMAX_INNER_OFFSET) - ethernetSize - map[bool]int{false: 28, true: 48}[overIPv6]
}

type faults []string

func (f *faults) add(reason string, found bool) {
	if found {
		*f = append(*f, reason)
	}
}

// obey applies a session's rules to a packet, which came in the tunnel g or else on N6.
func (m *model) obey(s *session.Session, arrivesAt func(session.PDR) bool, p ipView, g *gtpView) forecast {
	var pdrs []*session.PDR
	for i := range s.PDRs {
		if arrivesAt(s.PDRs[i]) {
			pdrs = append(pdrs, &s.PDRs[i])
		}
	}
	slices.SortFunc(pdrs, func(a, b *session.PDR) int {
		return cmp.Or(cmp.Compare(a.Precedence, b.Precedence), cmp.Compare(a.ID, b.ID))
	})
	uplink := pdrs[0].Source == session.Access
	first := modelFirst{p, g}
	if p.partial && slices.ContainsFunc(pdrs, func(pdr *session.PDR) bool { return pdr.Filters != nil }) {
		datagram := modelDatagram{s.SEID, uplink, g != nil, p.src, p.dst, p.datagram}
		if !p.later && !p.hasUpperHeader() {
			return dropped("malformed")
		} else if !p.later {
			m.firsts[datagram] = first
		}
		var known bool
		first, known = m.firsts[datagram]
		if !known {
			return forecast{agent: true}
		}
	}
	pdr := detect(pdrs, first.packet, first.tunnel, uplink)
	var found faults
	found.add("wrong_ue_address", uplink && s.FAR(1).ToN6() && m.owner(p.src) != s)
	if pdr == nil {
		return dropped(append(found, "no_pdr")...)
	}
	far, qer := s.FAR(pdr.FAR), s.QER(pdr.QERs[0])
	relayed := g != nil && far.Tunnel.IsValid()
	found.add("gate_closed", qer.Way(uplink).Closed)
	found.add("far_drop", far.Action == session.Drop)
	found.add("ttl_expired", !relayed && p.ttl <= 1)
	var next forecast
	switch {
	case far.Action == session.Drop:
	case relayed:
		next = intoTunnel(far, relay(g, p, far))
	case uplink:
		// Between two UEs the TTL falls once, on the way down.
		between := m.isUE(p.dst)
		p = p.routed(uint8(way(!between)), far.ToS, far.ToSMask)
		p.clampMSS(room(g.overIPv6))
		next = forecast{again: true, out: p.octets}
		if !between {
			next = m.toDataNetwork(p)
		}
	case !far.Tunnel.IsValid():
		next = dropped("no_tunnel")
	default:
		p = p.routed(1, 0, 0)
		p.clampMSS(room(!far.Tunnel.V4.IsValid()))
		next = intoTunnel(far, gpdu(far.Tunnel.TEID, p.octets, containerOf(qer)...))
	}
	if found != nil {
		return dropped(append(found, next.drops...)...)
	}
	return next
}

// room is the largest packet that fits a tunnel.
func room(overIPv6 bool) int {
	if overIPv6 {
		return modelMTU - 64
	}
	return modelMTU - 44
}

// detect returns the first PDR that matches, or nil.
func detect(pdrs []*session.PDR, p ipView, g *gtpView, uplink bool) *session.PDR {
	ue, remote := p.dst, p.src
	remotePort, uePort, hasPorts := p.ports()
	if uplink {
		ue, remote, uePort, remotePort = remote, ue, remotePort, uePort
	}
	atEnd := func(e session.Endpoint, a netip.Addr, port int) bool {
		inRange := func(r session.PortRange) bool { return hasPorts && int(r.Low) <= port && port <= int(r.High) }
		return (!e.Prefix.IsValid() || e.Prefix.Contains(a)) && (e.Ports == nil || slices.ContainsFunc(e.Ports, inRange))
	}
	meets := func(f session.Filter) bool {
		return atEnd(f.UE, ue, uePort) && atEnd(f.Remote, remote, remotePort) && (!f.HasProtocol || f.Protocol == p.protocol) &&
			(p.tos^f.ToS)&f.ToSMask == 0 && (!f.HasFlowLabel || ue.Is6() && f.FlowLabel == p.label) &&
			(!f.HasSPI || p.hasSPI(f.SPI))
	}
	hasQFI := func(pdr *session.PDR) bool {
		return g != nil && g.container != nil && pdr.QFIs>>(g.container[1]&63)&1 != 0
	}
	for _, anyQFI := range []bool{false, !slices.ContainsFunc(pdrs, hasQFI)} {
		for _, pdr := range pdrs {
			if (pdr.QFIs == 0 || anyQFI || hasQFI(pdr)) && (pdr.Prefixes() == nil || within(pdr.Prefixes(), ue)) &&
				(pdr.Filters == nil || slices.ContainsFunc(pdr.Filters, meets)) {
				return pdr
			}
		}
	}
	return nil
}

// containerOf is the downlink's PDU Session Container (TS 38.415 clause 5.5.2.1), if it gets one.
func containerOf(qer *session.QER) []gtpu.Extension {
	if !qer.HasQFI {
		return nil
	}
	content := []byte{0, qer.QFI}
	if qer.RQI {
		content[1] |= 0x40
	}
	if qer.HasPPI {
		content = append(content, qer.PPI<<5)
		content[1] |= 0x80
	}
	return []gtpu.Extension{{Type: gtpu.ExtContainer, Content: content}}
}

// relay keeps the header but for its TEID. No relay of the model changes the container.
func relay(g *gtpView, p ipView, far *session.FAR) []byte {
	message := slices.Concat(g.header, p.octets)
	binary.BigEndian.PutUint16(message[2:], uint16(len(message)-8))
	binary.BigEndian.PutUint32(message[4:], far.Tunnel.TEID)
	return message
}

func intoTunnel(far *session.FAR, message []byte) forecast {
	p := outer(n3v4, far.Tunnel.V4.String(), message)
	if !far.Tunnel.V4.IsValid() {
		p = outer(n3v6, far.Tunnel.V6.String(), message)
	}
	p.tos = far.ToS & far.ToSMask
	if out := p.bytes(); len(out) <= modelMTU {
		return forecast{port: "n3", via: p.dst, out: out}
	}
	return forecast{agent: true, out: message}
}

func (m *model) toDataNetwork(p ipView) forecast {
	next := forecast{port: "n6", via: map[bool]string{false: dn4, true: dn6}[p.dst.Is6()], out: p.octets}
	switch {
	case slices.Contains(m.locals, p.dst):
		return dropped("local_destination")
	case inAny(p.dst, "0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4", "255.255.255.255/32", "10.3.0.255/32", "10.6.0.255/32", "::/16", "fe80::/10", "ff00::/8"):
		return dropped("no_route")
	case inAny(p.dst, "10.3.0.0/24", "fd03::/64"):
		return dropped("wrong_interface")
	case len(p.octets) > modelMTU && !p.mayFragment:
		return dropped("too_big")
	case len(p.octets) > modelMTU, inAny(p.dst, "10.6.0.0/24", "fd06::/64") && p.dst != addr(next.via):
		return forecast{agent: true, out: p.octets}
	}
	return next
}
