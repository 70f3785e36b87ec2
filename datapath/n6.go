package datapath

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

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
	link    int
}

func (d *Datapath) openN6() (err error) {
	d.n6 = n6Sockets{link: d.ports.n6.index()}
	if d.n6.frames, err = d.openPacketSocket(d.n6.link); err != nil {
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
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, d.n6.link); err != nil {
			return fmt.Errorf("bind a raw socket to N6: %w", err)
		}
	}
	return nil
}

// send has the kernel route a packet. It gives an IPv4 packet whose Identification is zero another.
func (s n6Sockets) send(packet []byte, to netip.Addr) error {
	if err := unix.Sendto(s.packets[family(to)], packet, unix.MSG_DONTWAIT, sockaddr(netip.AddrPortFrom(to, 0), s.link)); err != nil {
		return fmt.Errorf("to N6: %w", err)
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
	gateway := netip.AddrFrom16(punt.Gateway).Unmap()
	if punt.Queue == uint16(bpfPuntQueueNO_QUEUE) {
		d.finish(punt, d.n6.send(frame[ethernetSize:], gateway))
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if mac, resolved := d.neighbours[host.NextHop{Link: d.n6.link, Addr: gateway}]; resolved {
		d.transmit(punt, frame, mac)
		return
	}
	w := d.awaited[gateway]
	if w == nil && d.mayAwait(punt.Session, gateway, frame) {
		w = &awaited{asker: punt.Session, expires: time.Now().Add(resolveTime)}
		d.awaited[gateway] = w
		nudge(d.awaiting)
		if punt.Unresolved != 0 {
			d.solicit(gateway)
		}
	}
	if w == nil || w.bytes+len(frame) > maxAwaitingBytes {
		d.abandon(punt)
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

func (d *Datapath) transmit(punt *bpfPunt, frame []byte, to [6]byte) {
	from := d.links[d.n6.link].mac
	copy(frame[copy(frame, to[:]):], from[:])
	_, err := unix.Write(d.n6.frames, frame)
	d.finish(punt, err)
}

func (d *Datapath) abandon(punt *bpfPunt) {
	d.countDrop(bpfDropReasonDROP_NO_NEIGHBOUR)
	decrease(&d.queues[punt.Queue].Length, 1)
}

// solicit has the kernel resolve a neighbour. For IPv6 the kernel needs a link-local address,
// which a port lacks for its first seconds, and some for good. The agent then asks instead.
func (d *Datapath) solicit(gateway netip.Addr) {
	d.warnOf(d.host.Confirm(host.NextHop{Link: d.n6.link, Addr: gateway}), "cannot resolve a neighbour")
	if from := d.router[family(gateway)]; from.Is6() && !d.linkLocal {
		d.warnOf(d.n6.send(icmp.Solicitation(from, d.links[d.n6.link].mac, gateway)), "cannot send a Neighbor Solicitation")
	}
}

// reviewAwaited sends the packets whose neighbour is now known, and drops those that waited in vain.
func (d *Datapath) reviewAwaited() {
	for gateway, w := range d.awaited {
		mac, resolved := d.neighbours[host.NextHop{Link: d.n6.link, Addr: gateway}]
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
