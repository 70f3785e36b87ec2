package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"hopon/internal/api"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

var (
	pool    = netip.MustParsePrefix("10.48.0.0/12")
	n4      = netip.MustParseAddrPort("127.0.0.8:8805")
	smf     = netip.MustParseAddrPort("127.0.0.4:8805")
	n3      = netip.MustParsePrefix("10.3.0.1/24")
	n6      = netip.MustParsePrefix("10.6.0.1/24")
	gnb     = netip.MustParseAddr("10.3.0.2")
	gateway = netip.MustParseAddr("10.6.0.2")
	server  = netip.MustParseAddr("198.51.100.7")
	anyIPv4 = netip.MustParsePrefix("0.0.0.0/0")
)

// A testbed is a UPF with an SMF associated. One other host has the far ends of its ports, by the same names.
type testbed struct {
	contender
	lab         *lab.Lab
	host, far   *lab.Host
	dir         string
	association *smfclient.Association
	kind        kind
	sessions    []session
}

func newTestbed(ctx context.Context, c contender, capacity int) (*testbed, error) {
	l, err := lab.New()
	if err != nil {
		return nil, err
	}
	bed := &testbed{contender: c, lab: l}
	if err = bed.wire(); err == nil && c.command != nil {
		err = bed.start(ctx, capacity)
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return bed, nil
}

func (b *testbed) wire() (err error) {
	if b.host, err = b.lab.Host("upf"); err != nil {
		return err
	}
	if b.far, err = b.lab.Host("far"); err != nil {
		return err
	}
	return errors.Join(
		connect(b.host, b.far, "n3", n3, gnb), connect(b.host, b.far, "n6", n6, gateway),
		b.host.AddRoute(lab.Route{To: anyIPv4, Via: gateway}), b.host.Sysctl("net.ipv4.ip_forward", "1"))
}

// connect links two hosts that know each other's MAC addresses for good.
func connect(near, far *lab.Host, name string, address netip.Prefix, neighbour netip.Addr) error {
	err := lab.Link(lab.Port{Host: near, Name: name, Addrs: []netip.Prefix{address}},
		lab.Port{Host: far, Name: name, Addrs: []netip.Prefix{netip.PrefixFrom(neighbour, address.Bits())}})
	if err != nil {
		return err
	}
	introduce := func(to, of *lab.Host, a netip.Addr) error {
		return to.Netlink.NeighSet(&netlink.Neigh{
			LinkIndex: attrs(to, name).Index, IP: a.AsSlice(), HardwareAddr: attrs(of, name).HardwareAddr, State: netlink.NUD_PERMANENT,
		})
	}
	return errors.Join(introduce(near, far, neighbour), introduce(far, near, address.Addr()))
}

// attrs describes an interface that the testbed has made. If that is gone, whatever uses the answer fails.
func attrs(h *lab.Host, name string) *netlink.LinkAttrs {
	if l, err := h.Netlink.LinkByName(name); err == nil {
		return l.Attrs()
	}
	return new(netlink.LinkAttrs)
}

func (b *testbed) start(ctx context.Context, capacity int) (err error) {
	// On disk, as a journal would be.
	if b.dir, err = os.MkdirTemp("", "bench"); err != nil {
		return err
	}
	b.lab.OnClose(func() error { return os.RemoveAll(b.dir) })
	pins, pinsErr := b.lab.BPFFS()
	conn, connErr := b.host.ListenUDP(smf)
	if err := errors.Join(pinsErr, connErr); err != nil {
		return err
	}
	places := strings.NewReplacer("{n4}", n4.Addr().String(), "{n3}", n3.Addr().String(), "{dir}", b.dir,
		"{pins}", filepath.Join(pins, "upf"), "{sessions}", fmt.Sprint(max(capacity, leastCapacity)))
	words := slices.Clone(b.command)
	for i := range words {
		words[i] = places.Replace(words[i])
	}
	process, err := b.host.Start(words[0], words[1:]...)
	if err != nil {
		return err
	}
	client := smfclient.New(conn, smfclient.Config{})
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	go func() {
		<-process.Done()
		cancel()
	}()
	if err := client.AwaitReady(ctx, n4); err != nil {
		return fmt.Errorf("%w; the UPF printed: %s", err, process.Output())
	}
	b.association, err = client.Associate(ctx, n4)
	return err
}

func (c contender) isHopon() bool { return slices.Contains(c.command, "{pins}") }

// attached returns the UPF's program on a port.
func (b *testbed) attached(port string) (*ebpf.Program, error) {
	xdp := attrs(b.host, port).Xdp
	if xdp == nil || !xdp.Attached {
		return nil, fmt.Errorf("%s has put no XDP program on %s", b.name, port)
	}
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(xdp.ProgId))
	if err == nil {
		b.lab.OnClose(program.Close)
	}
	return program, err
}

// attach puts one of the benchmark's own programs on an interface.
func attach(h *lab.Host, name string, program *ebpf.Program) (l link.Link, err error) {
	err = h.Do(func() error {
		l, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: attrs(h, name).Index, Flags: link.XDPDriverMode})
		return err
	})
	return l, err
}

// checkNothingDropped guards against timing a way out: a run shows only its last verdict.
func (b *testbed) checkNothingDropped(ctx context.Context) error {
	if !b.isHopon() {
		return nil
	}
	metrics, err := api.NewClient(b.dir).Metrics(ctx)
	if detour := regexp.MustCompile(`(?m)^hopon_(dropped|slow_path)_packets_total\S* [1-9].*`).Find(metrics); detour != nil {
		return fmt.Errorf("packets left the fast path: %s", detour)
	}
	return err
}
