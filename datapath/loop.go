package datapath

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	ethernetSize = 14
	// loopBatch stays well below the 256 frames that a veth queues for XDP.
	loopBatch   = 64
	loopTimeout = time.Second
)

// A loop is the UPF's own veth pair. What is sent on its outer end meets the XDP program
// on the inner one, so the rules have one implementation.
type loop struct {
	outer, inner netlink.Link
	socket       int
	mu           sync.Mutex // one sender at a time, so that it can count its own frames
}

func (d *Datapath) openLoop() error {
	name := fmt.Sprint("hopon", d.ports.n6.index())
	if old, err := d.host.LinkByName(name); err == nil && old.Type() == "veth" {
		if err := d.host.LinkDel(old); err != nil {
			return fmt.Errorf("remove the veth %q of an earlier run: %w", name, err)
		}
	}
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.NumTxQueues, attrs.NumRxQueues = name, maxFrame-ethernetSize, 1, 1
	pair := netlink.NewVeth(attrs)
	pair.PeerName = name + "x"
	if err := d.host.LinkAdd(pair); err != nil {
		return fmt.Errorf("create the veth %q for the slow path, which needs root and a kernel with veth: %w", name, err)
	}
	d.onClose(func() error { return d.host.LinkDel(pair) })

	l := &d.loop
	for end, link := range map[string]*netlink.Link{name: &l.outer, pair.PeerName: &l.inner} {
		var err error
		if *link, err = d.host.LinkByName(end); err != nil {
			return err
		}
		// This fails where there is no IPv6, and then there is no address to prevent.
		_ = d.host.LinkSetIP6AddrGenMode(*link, nl.IN6_ADDR_GEN_MODE_NONE)
		if err := errors.Join(d.host.LinkSetARPOff(*link), d.host.LinkSetUp(*link)); err != nil {
			return fmt.Errorf("set up %q: %w", end, err)
		}
	}
	d.enableRouteLookups(name)

	var err error
	l.socket, err = d.openPacketSocket(l.outer.Attrs().Index)
	return err
}

// enableRouteLookups turns forwarding on for the veth alone. XDP asks for routes in its
// name, so the host need not be a router.
func (d *Datapath) enableRouteLookups(name string) {
	for version, remedy := range map[string]string{"ipv4": "net.ipv4.ip_forward=1", "ipv6": "net.ipv6.conf.all.forwarding=1"} {
		path := "/proc/sys/net/" + version + "/conf/" + name + "/forwarding"
		value, err := os.ReadFile(path)
		if errors.Is(err, os.ErrNotExist) || string(value) == "1\n" {
			continue
		}
		if learned, _ := d.host.LearnsDefaultRoute(); learned && version == "ipv6" {
			err = errors.New("turning on forwarding would drop the default route that the host has from router advertisements")
		} else {
			err = os.WriteFile(path, []byte("1"), 0)
		}
		if err != nil {
			d.log.Warn().Err(err).Msgf("%s uplink will take the slow path: set %s", version, remedy)
		}
	}
}

// forLoop addresses a frame to the program.
func forLoop(frame []byte, flags bpfLoopFlag) []byte {
	copy(frame, []byte{2, 0, 0, 0, 0, byte(flags | bpfLoopFlagLOOP_FROM_AGENT)})
	return frame
}

// frameOf puts an Ethernet header before an IP packet.
func frameOf(packet []byte) []byte {
	protocol := uint16(unix.ETH_P_IP)
	if packet[0]>>4 == 6 {
		protocol = unix.ETH_P_IPV6
	}
	frame := binary.BigEndian.AppendUint16(make([]byte, ethernetSize-2, ethernetSize+len(packet)), protocol)
	return append(frame, packet...)
}

// reenter sends up to loopBatch frames through the program, and waits until it has run
// on them all: after that, no packet on the fast path can overtake them.
func (d *Datapath) reenter(frames ...[]byte) {
	d.loop.mu.Lock()
	defer d.loop.mu.Unlock()
	done, deadline := atomic.LoadUint64(&d.slowPath.Injected), time.Now().Add(loopTimeout)
	for _, frame := range frames {
		if _, err := unix.Write(d.loop.socket, frame); err != nil {
			d.failedToSend(err)
			continue
		}
		done++
	}
	// Nearly always the program has run within the system call.
	for atomic.LoadUint64(&d.slowPath.Injected) < done && time.Now().Before(deadline) {
		time.Sleep(20 * time.Microsecond)
	}
}
