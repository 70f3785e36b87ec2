package netns_test

import (
	"bytes"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"hopon/internal/lab/labtest"
)

// An onLink is the hosts on a subnet of N6, of which only those that were turned on answer.
type onLink struct {
	bed    *bed
	subnet netip.Prefix
	conn   *net.UDPConn // receives for all of them
}

func (b *bed) wireOnLink(subnet string) *onLink {
	b.t.Helper()
	l := &onLink{bed: b, subnet: prefix(subnet)}
	check(b.t, b.host.AddAddr("n6", netip.PrefixFrom(l.host(1), l.subnet.Bits())))
	var err error
	l.conn, err = b.dn.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), otherPort))
	check(b.t, err)
	return l
}

func (l *onLink) host(n int) netip.Addr {
	octets := l.subnet.Addr().AsSlice()
	octets[len(octets)-2], octets[len(octets)-1] = byte(n>>8), byte(n)
	a, _ := netip.AddrFromSlice(octets)
	return a
}

func (l *onLink) turnOn(hosts ...int) {
	l.bed.t.Helper()
	for _, n := range hosts {
		check(l.bed.t, l.bed.dn.AddAddr("n6", netip.PrefixFrom(l.host(n), l.subnet.Bits())))
	}
}

func (l *onLink) packet(u *ue, n int) packet {
	from := u.v4
	if l.subnet.Addr().Is6() {
		from = u.v6
	}
	return flowOf(from).to(l.host(n), otherPort).up()
}

// expect checks that each host gets exactly its packets, in order.
func (l *onLink) expect(byHost map[int][]packet) {
	t := l.bed.t
	t.Helper()
	check(t, l.conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	payload := make([]byte, packetSize)
next:
	for len(byHost) > 0 {
		size, err := l.conn.Read(payload)
		if err != nil {
			t.Fatalf("%d hosts still lack a packet: %v", len(byHost), err)
		}
		for n, packets := range byHost {
			if !bytes.HasSuffix(packets[0], payload[:size]) {
				continue
			}
			byHost[n] = packets[1:]
			if len(packets) == 1 {
				delete(byHost, n)
			}
			continue next
		}
		t.Fatalf("a host got %x out of order", payload[:size])
	}
}

// A gateway of sensors polls a whole subnet. Another UE then sends to a host of its own.
func TestASweepOfASubnetReachesEveryHostThatIsOn(t *testing.T) {
	for _, subnet := range []string{"10.66.0.0/24", "fd00:66::/64"} {
		t.Run(subnet, func(t *testing.T) {
			const first, last, anothers = 2, 253, 254
			b := wireBed(t)
			link, want := b.wireOnLink(subnet), map[int][]packet{}
			for n := last; n >= first; n -= 7 {
				link.turnOn(n)
				want[n] = nil
			}
			link.turnOn(anothers)
			b.start()
			u, other := b.attach(), b.attach()
			var burst []packet
			off := 0
			for n := first; n <= last; n++ {
				if _, on := want[n]; on {
					want[n] = several(3, func() packet { return link.packet(u, n) })
					burst = append(burst, want[n]...)
				} else {
					burst = append(burst, link.packet(u, n))
					off++
				}
			}
			want[anothers] = []packet{link.packet(other, anothers)}
			u.send(burst...)
			other.send(want[anothers]...)
			link.expect(want)
			b.expectDrops(drops{"no_neighbour": off})
		})
	}
}

// The kernel's neighbour table is for the whole machine, and has 1024 entries by default.
func TestALargeSweepLeavesRoomInTheKernelsNeighbourTable(t *testing.T) {
	const first, last, anothers, solicitedAtOnce = 2, 900, 1000, 256
	b := wireBed(t)
	link := b.wireOnLink("10.66.0.0/22")
	link.turnOn(last, anothers)
	b.start()
	u, other := b.attach(), b.attach()
	var burst []packet
	for n := first; n <= last; n++ {
		burst = append(burst, link.packet(u, n))
	}
	want := map[int][]packet{last: burst[len(burst)-1:], anothers: {link.packet(other, anothers)}}
	u.send(burst...)
	other.send(want[anothers]...)
	link.expect(want)

	neighbours, err := b.host.Netlink.NeighList(0, netlink.FAMILY_V4)
	check(t, err)
	unresolved := 0
	for _, n := range neighbours {
		if n.State == netlink.NUD_INCOMPLETE {
			unresolved++
		}
	}
	if unresolved > solicitedAtOnce {
		t.Errorf("the kernel is resolving %d neighbours, want at most %d", unresolved, solicitedAtOnce)
	}
	b.expectDrops(drops{"no_neighbour": last - first})
}

func TestHostsThatAreOffSlowNoTrafficToOthers(t *testing.T) {
	const firstOn, firstOff, last = 2, 60, 900
	b := wireBed(t)
	link := b.wireOnLink("10.66.0.0/22")
	for n := firstOn; n < firstOff; n++ {
		link.turnOn(n)
	}
	b.start()
	u, other := b.attach(), b.attach()
	pollThoseOn := func() {
		want := map[int][]packet{}
		for n := firstOn; n < firstOff; n++ {
			want[n] = []packet{link.packet(other, n)}
			other.send(want[n]...)
		}
		link.expect(want)
	}
	b.expectFastPath(pollThoseOn)
	before := b.metrics()[slowPackets]
	for n := firstOff; n < last; n++ {
		u.send(link.packet(u, n))
	}
	b.awaitMetric(slowPackets, before+last-firstOff)
	shell(t, b.host, "ip route add 203.0.113.0/24 via 10.6.0.2") // so that XDP looks up each next hop again
	pollThoseOn()
	equal(t, "the packets on the slow path", b.metrics()[slowPackets]-before, last-firstOff)
}
