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

// reviewInterval is how often the next hops that packets wait for are reviewed.
const reviewInterval = leastResolveTime / 5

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
		d.n6.packets[i] = fd
		if errors.Is(err, unix.EAFNOSUPPORT) {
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
	if punt.Instance > 0 || d.cfg.routesPastPool(to) {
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

// sendToN6 sends a finished packet, as soon as its next hop is known.
func (d *Datapath) sendToN6(punt *bpfPunt, frame []byte) {
	hop := host.NextHop{Link: int(punt.Link), Addr: netip.AddrFrom16(punt.Gateway).Unmap()}
	if punt.Queue == uint16(bpfPuntQueueNO_QUEUE) {
		d.finish(punt, d.sendRouted(punt, frame[ethernetSize:], hop.Addr))
		return
	}
	solicit := d.transmitOrKeep(punt, frame, hop)
	if solicit {
		d.solicit(hop)
	}
}

// transmitOrKeep sends under the lock, as releaseAwaited does, so that a packet overtakes none that waited.
func (d *Datapath) transmitOrKeep(punt *bpfPunt, frame []byte, hop host.NextHop) (solicit bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if mac, resolved := d.neighbours[hop]; resolved {
		d.transmit(punt, frame, mac)
		return false
	}
	p := awaitingPacket{*punt, frame}
	p.punt.CounterSet = 0 // It may be gone before the packet is.
	_, destination := icmp.Ends(frame[ethernetSize:])
	kept, solicit := d.awaited.add(hop, hop.Addr != destination, p, time.Now())
	if !kept {
		d.abandon(punt)
		d.blame(punt.CounterSet, bpfDropReasonDROP_NO_NEIGHBOUR)
		d.refund(punt.CounterSet, punt.Length)
		return false
	}
	d.holdQueue(punt, resolveTime)
	nudge(d.awaiting)
	return solicit
}

// holdQueue has XDP send later packets behind this one for that long, unless it leaves sooner.
func (d *Datapath) holdQueue(punt *bpfPunt, period time.Duration) {
	atomic.StoreUint32(&d.queues[punt.Queue].Deadline, d.clock.after(period))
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
// Call it without the lock.
func (d *Datapath) solicit(hop host.NextHop) {
	d.warnOf(d.host.Confirm(hop), "cannot resolve a neighbour")
	d.mu.Lock()
	from := d.unlinked[hop.Link]
	d.mu.Unlock()
	if out := d.ports.Load().byIndex(hop.Link); hop.Addr.Is6() && from.IsValid() && out != nil {
		packet, group := icmp.Solicitation(from, out.mac(), hop.Addr)
		d.warnOf(d.n6.send(packet, host.NextHop{Link: hop.Link, Addr: group}), "cannot send a Neighbor Solicitation")
	}
}

// releaseAwaited sends the packets that wait for a next hop, if that is now known. Call it with the lock.
func (d *Datapath) releaseAwaited(hop host.NextHop) {
	mac, resolved := d.neighbours[hop]
	if !resolved {
		return
	}
	for _, p := range d.awaited.take(hop) {
		d.holdQueue(&p.punt, releaseDeadline)
		d.transmit(&p.punt, p.frame, mac)
	}
}

// reviewAwaited drops the packets that waited in vain, and solicits the next hops whose turn has come.
// It reports whether any packets still wait.
func (d *Datapath) reviewAwaited() (waiting bool) {
	d.mu.Lock()
	review := d.awaited.review(time.Now())
	for _, p := range review.abandon {
		d.abandon(&p.punt)
	}
	for _, w := range review.solicit {
		d.holdQueue(&w.packets[0].punt, resolveTime)
	}
	waiting = len(d.awaited.byHop) > 0
	d.mu.Unlock()
	for _, hop := range review.cancel {
		d.warnOf(d.host.Forget(hop), "cannot stop resolving a neighbour")
	}
	for _, w := range review.solicit {
		d.solicit(w.NextHop)
	}
	return waiting
}
