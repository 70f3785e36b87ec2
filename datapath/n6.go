package datapath

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"hopon/datapath/internal/fragment"
	"hopon/datapath/internal/host"
	"hopon/datapath/internal/icmp"
)

const (
	// resolveTime is as long as the kernel tries by default.
	resolveTime = 3 * time.Second
	// What may wait for neighbours on N6: octets for one, and how many may be awaited.
	maxAwaitingBytes = 256 << 10
	maxAwaited       = 256
	maxAwaitedByOne  = 8
)

// n6Sockets send out of N6: whole frames, or IP packets of each family for the kernel to route.
type n6Sockets struct {
	frames  int
	packets [2]int
}

func (d *Datapath) openN6() (err error) {
	if d.n6.frames, err = d.openPacketSocket(0); err != nil {
		return err
	}
	for i, domain := range []int{unix.AF_INET, unix.AF_INET6} {
		fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		if d.n6.packets[i] = fd; errors.Is(err, unix.EAFNOSUPPORT) {
			continue
		} else if err != nil {
			return fmt.Errorf("open a raw socket, which needs root: %w", err)
		}
		d.onClose(func() error { return unix.Close(fd) })
		enlarge(fd)
	}
	return nil
}

// send has the kernel route a packet out of a link. It gives an IPv4 packet whose Identification is zero another.
func (s n6Sockets) send(packet []byte, to host.NextHop) error {
	control := unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(to.Link)})
	if to.Addr.Is4() {
		control = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(to.Link)})
	}
	if err := unix.Sendmsg(s.packets[family(to.Addr)], packet, control, sockaddr(netip.AddrPortFrom(to.Addr, 0), to.Link), unix.MSG_DONTWAIT); err != nil {
		return fmt.Errorf("to N6: %w", err)
	}
	return nil
}

// sendRouted is for packets that XDP has no next hop for. They leave by a port of their instance.
func (d *Datapath) sendRouted(punt *bpfPunt, packet []byte, to netip.Addr) error {
	exits := d.ports.Load().onN6(int(punt.Instance))
	if len(exits) == 0 {
		return unix.ENETUNREACH
	}
	route, found := host.Route{NextHop: host.NextHop{Link: exits[0].index(), Addr: to}}, true
	if punt.Instance > 0 {
		d.mu.Lock()
		table := d.tableOf[punt.Instance]
		d.mu.Unlock()
		route, found = host.Lookup(table, to)
	} else if len(exits) > 1 {
		route, found = d.host.Route(netip.Addr{}, to)
	}
	i := slices.IndexFunc(exits, func(p *port) bool { return p.index() == route.Link })
	if !found || i < 0 {
		return unix.ENETUNREACH
	}
	if route.Addr.Is6() != to.Is6() || punt.Instance == 0 {
		route.Addr = to
	}
	mtu := cmp.Or(route.MTU, exits[i].mtu())
	pieces := fragment.Split(packet, mtu)
	if pieces == nil && punt.Kind == uint8(bpfPuntKindPUNT_TO_N6) {
		d.answerSender(punt, icmp.TooBig(d.routerAddress(punt, packet), packet, uint16(mtu)), packet)
		return unix.EMSGSIZE
	}
	for _, piece := range pieces {
		if err := d.n6.send(piece, route.NextHop); err != nil {
			return err
		}
	}
	return nil
}

// awaited is a neighbour on N6 that the kernel is resolving, with the packets for it.
type awaited struct {
	packets []awaiting
	asker   uint32 // the slot of the first packet's session
	bytes   int
	expires time.Time
}

type awaiting struct {
	punt  bpfPunt
	frame []byte
}

// sendToN6 sends a finished packet, as soon as its next hop is known.
func (d *Datapath) sendToN6(punt *bpfPunt, frame []byte) {
	gateway := host.NextHop{Link: int(punt.Link), Addr: netip.AddrFrom16(punt.Gateway).Unmap()}
	if punt.Queue == uint16(bpfPuntQueueNO_QUEUE) {
		d.finish(punt, d.sendRouted(punt, frame[ethernetSize:], gateway.Addr))
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if mac, resolved := d.neighbours[gateway]; resolved {
		d.transmit(punt, frame, mac)
		return
	}
	w := d.awaited[gateway]
	if w == nil && d.mayAwait(punt.Session, gateway.Addr, frame) {
		w = &awaited{asker: punt.Session, expires: time.Now().Add(resolveTime)}
		d.awaited[gateway] = w
		nudge(d.awaiting)
		if punt.Unresolved != 0 {
			d.solicit(gateway)
		}
	}
	if w == nil || w.bytes+len(frame) > maxAwaitingBytes {
		d.abandon(punt)
		d.blame(punt.Account, bpfDropReasonDROP_NO_NEIGHBOUR)
		d.refund(punt.Account, punt.Length)
		return
	}
	punt.Account = 0 // it may be gone before the packet is
	w.packets, w.bytes = append(w.packets, awaiting{*punt, slices.Clone(frame)}), w.bytes+len(frame)
	atomic.StoreUint32(&d.queues[punt.Queue].Deadline, d.clock.after(resolveTime))
}

// mayAwait keeps a UE that scans the link from using up the room. Gateways are as few as the routes.
func (d *Datapath) mayAwait(slot uint32, nextHop netip.Addr, frame []byte) bool {
	asked := 0
	for _, w := range d.awaited {
		if w.asker == slot {
			asked++
		}
	}
	_, destination := icmp.Ends(frame[ethernetSize:])
	return nextHop != destination || len(d.awaited) < maxAwaited && asked < maxAwaitedByOne
}

// transmit counts a packet once, also if it leaves in fragments.
func (d *Datapath) transmit(punt *bpfPunt, frame []byte, to [6]byte) {
	out, pieces := d.ports.Load().byIndex(int(punt.Link)), fragment.Split(frame[ethernetSize:], int(punt.Mtu))
	var err error
	if out == nil {
		err = unix.ENETUNREACH
	} else if pieces == nil {
		err = unix.EMSGSIZE
	}
	protocol := frame[ethernetSize-2 : ethernetSize]
	for i := 0; err == nil && i < len(pieces); i++ {
		link := &unix.SockaddrLinklayer{Ifindex: out.index(), Protocol: binary.NativeEndian.Uint16(protocol)}
		err = unix.Sendto(d.n6.frames, slices.Concat(to[:], out.link.Attrs().HardwareAddr, protocol, pieces[i]), 0, link)
	}
	d.finish(punt, err)
}

func (d *Datapath) abandon(punt *bpfPunt) {
	d.countDrop(bpfDropReasonDROP_NO_NEIGHBOUR)
	decrease(&d.queues[punt.Queue].Length, 1)
}

// solicit has the kernel resolve a neighbour. For IPv6 the kernel needs a link-local address,
// which a port lacks for its first seconds, and some for good. The agent then asks instead.
func (d *Datapath) solicit(gateway host.NextHop) {
	d.warnOf(d.host.Confirm(gateway), "cannot resolve a neighbour")
	if from, out := d.unlinked[gateway.Link], d.ports.Load().byIndex(gateway.Link); gateway.Addr.Is6() && from.IsValid() && out != nil {
		packet, group := icmp.Solicitation(from, out.mac(), gateway.Addr)
		d.warnOf(d.n6.send(packet, host.NextHop{Link: gateway.Link, Addr: group}), "cannot send a Neighbor Solicitation")
	}
}

// reviewAwaited sends the packets whose neighbour is now known, and drops those that waited in vain.
func (d *Datapath) reviewAwaited() {
	for gateway, w := range d.awaited {
		mac, resolved := d.neighbours[gateway]
		if !resolved && time.Now().Before(w.expires) {
			continue
		}
		delete(d.awaited, gateway)
		for _, p := range w.packets {
			if resolved {
				atomic.StoreUint32(&d.queues[p.punt.Queue].Deadline, d.clock.after(releaseDeadline))
				d.transmit(&p.punt, p.frame, mac)
			} else {
				d.abandon(&p.punt)
			}
		}
	}
}
