package replay_test

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

// A network is a UPF's host as it was recorded, and one other host that plays all its peers.
type network struct {
	t            *testing.T
	upf          *recording.UPF
	host, peers  *lab.Host
	taps         []*lab.Tap
	decoder      *recording.Decoder
	sockets      map[netip.AddrPort]*net.UDPConn
	packetSocket int

	mu     sync.Mutex
	frames [][]byte
}

func newNetwork(t *testing.T, l *lab.Lab, upf *recording.UPF) *network {
	n := &network{t: t, upf: upf, host: labtest.Host(t, l, upf.Name), peers: labtest.Host(t, l, "peers")}
	for _, sysctl := range upf.Sysctls {
		key, value, _ := strings.Cut(sysctl, "=")
		check(t, n.host.Sysctl(key, value))
	}
	for _, link := range upf.Links {
		segment, err := l.Segment(link.Name,
			lab.Port{Host: n.host, Name: link.Name, Addrs: link.Addrs, MTU: link.MTU},
			lab.Port{Host: n.peers, Name: link.Name, MTU: link.MTU})
		check(t, err)
		tap, err := segment.Tap(n.keep)
		check(t, err)
		n.taps = append(n.taps, tap)
		n.addNeighbours(link)
	}
	for _, route := range upf.Routes {
		check(t, n.host.AddRoute(lab.Route{To: route.To, Via: route.Via}))
	}
	var err error
	n.decoder, err = recording.NewDecoder(upf, n.host)
	check(t, err)
	n.openSockets(l)
	return n
}

// addNeighbours leads the UPF's next hops to the peers' host. That host does not own the
// servers' addresses, since its kernel would answer for them.
func (n *network) addNeighbours(link recording.Link) {
	var hops []netip.Addr
	for _, route := range n.upf.Routes {
		hops = append(hops, route.Via)
	}
	for _, e := range n.upf.Events {
		if e.Kind == recording.Out && e.To.IsValid() {
			hops = append(hops, e.To.Addr())
		} else if e.Kind == recording.Out {
			_, to := e.Packet.Ends()
			hops = append(hops, to)
		}
	}
	slices.SortFunc(hops, netip.Addr.Compare)
	for _, hop := range slices.Compact(hops) {
		if slices.ContainsFunc(link.Addrs, func(p netip.Prefix) bool { return p.Contains(hop) }) {
			check(n.t, n.host.Netlink.NeighSet(&netlink.Neigh{
				LinkIndex: n.link(n.host, link.Name).Index, State: netlink.NUD_PERMANENT,
				IP: hop.AsSlice(), HardwareAddr: n.link(n.peers, link.Name).HardwareAddr,
			}))
		}
	}
}

// openSockets gives the peers' host each address that PFCP or GTP-U came from.
func (n *network) openSockets(l *lab.Lab) {
	n.sockets = map[netip.AddrPort]*net.UDPConn{}
	routed := map[netip.Addr]bool{}
	alone := func(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }
	for _, e := range n.upf.Events {
		if e.Kind != recording.In || !e.From.IsValid() {
			continue
		}
		if !routed[e.To.Addr()] {
			check(n.t, n.peers.AddRoute(lab.Route{To: alone(e.To.Addr()), Dev: e.Link}))
			routed[e.To.Addr()] = true
		}
		if n.sockets[e.From] != nil {
			continue
		}
		if !n.peers.Owns(e.From.Addr()) {
			check(n.t, n.peers.AddAddr(e.Link, alone(e.From.Addr())))
		}
		socket, err := n.peers.ListenUDP(e.From)
		check(n.t, err)
		n.sockets[e.From] = socket
	}
	check(n.t, n.peers.Do(func() (err error) {
		n.packetSocket, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	}))
	l.OnClose(func() error { return unix.Close(n.packetSocket) })
}

func (n *network) link(host *lab.Host, name string) *netlink.LinkAttrs {
	link, err := host.Netlink.LinkByName(name)
	check(n.t, err)
	return link.Attrs()
}

func (n *network) send(e recording.Event) (err error) {
	switch {
	case e.PFCP != nil:
		_, err = n.sockets[e.From].WriteToUDPAddrPort(e.PFCP.Bytes(), e.To)
	case e.GTPU != nil:
		m := *e.GTPU
		m.Payload = slices.Concat(m.Payload, []byte(e.Packet))
		_, err = n.sockets[e.From].WriteToUDPAddrPort(m.Append(nil), e.To)
	default:
		etherType := uint16(unix.ETH_P_IP)
		if e.Packet.Is6() {
			etherType = unix.ETH_P_IPV6
		}
		to := &unix.SockaddrLinklayer{Ifindex: n.link(n.peers, e.Link).Index}
		to.Protocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType))
		to.Halen = uint8(copy(to.Addr[:], n.link(n.host, e.Link).HardwareAddr))
		err = unix.Sendto(n.packetSocket, e.Packet, 0, to)
	}
	return err
}

func (n *network) keep(frame []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.frames = append(n.frames, slices.Clone(frame))
}

// receive returns what the UPF has sent since the last call.
func (n *network) receive() (sent []recording.Event, err error) {
	for _, tap := range n.taps {
		tap.Sync()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, frame := range n.frames {
		e, fault := n.decoder.Decode(frame)
		err = errors.Join(err, fault)
		if e != nil && e.Kind == recording.Out {
			sent = append(sent, *e)
		}
	}
	n.frames = nil
	return sent, err
}
