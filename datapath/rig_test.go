package datapath

import (
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/host"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

const (
	xdpDrop, xdpPass, xdpRedirect = 1, 2, 4

	n3v4, n3v6     = "10.3.0.1", "fd03::1"
	gnb4, gnb6     = "10.3.0.2", "fd03::2"
	gnb2           = "10.3.0.3"
	dn4, dn6       = "10.6.0.2", "fd06::2" // also the default gateways
	far4, far6     = "198.51.100.7", "2001:db8::7"
	ue4, ue6       = "10.45.0.9", "fd45:0:0:9::1"
	upTEID, dlTEID = 0x11, 0x5000
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	check  = labtest.Check
)

// macOf gives each of the rig's neighbours a MAC address of its own.
func macOf(a string) net.HardwareAddr {
	octets := addr(a).AsSlice()
	return net.HardwareAddr{2, 0, octets[0], octets[1], 0, octets[len(octets)-1]}
}

// A rig is a running datapath whose neighbours are all known, so that frames can be run
// through its programs without being sent.
type rig struct {
	*Datapath
	t            testing.TB
	upf, ran, dn *lab.Host
	hooked       map[string]hooked // by port, and "loop"
	stop         func()            // the agent; XDP carries on
}

type hooked struct {
	program *program
	index   int
}

func newRig(t testing.TB, adjust ...func(*Config)) *rig {
	l := labtest.New(t)
	r := &rig{t: t, upf: labtest.Host(t, l, "upf"), ran: labtest.Host(t, l, "ran"), dn: labtest.Host(t, l, "dn")}
	check(t, lab.Link(labtest.Port(r.upf, "n3", n3v4+"/24", n3v6+"/64"), labtest.Port(r.ran, "eth", gnb4+"/24", gnb2+"/24", gnb6+"/64")))
	check(t, lab.Link(labtest.Port(r.upf, "n6", "10.6.0.1/24", "fd06::1/64"), labtest.Port(r.dn, "eth", dn4+"/24", dn6+"/64")))
	check(t, r.upf.AddRoute(lab.Route{To: prefix("0.0.0.0/0"), Via: addr(dn4)}))
	check(t, r.upf.AddRoute(lab.Route{To: prefix("::/0"), Via: addr(dn6)}))
	for neighbour, link := range map[string]string{gnb4: "n3", gnb2: "n3", gnb6: "n3", dn4: "n6", dn6: "n6"} {
		r.setNeighbour(link, neighbour, macOf(neighbour))
	}
	bpffs, err := l.BPFFS()
	check(t, err)
	cfg := DefaultConfig()
	cfg.N3, cfg.N6, cfg.XDPMode, cfg.PinDir, cfg.MaxSessions = []string{"n3"}, []string{"n6"}, XDPNative, filepath.Join(bpffs, "upf"), 256
	cfg.StateDir = t.TempDir()
	cfg.Pools = []netip.Prefix{prefix("10.45.0.0/16"), prefix("fd45::/32")}
	for _, f := range adjust {
		f(&cfg)
	}
	r.start(cfg)
	t.Cleanup(func() {
		r.stop()
		check(t, r.Close())
	})
	return r
}

// restart has a new agent take over, as after a kill.
func (r *rig) restart() session.Recovery {
	r.stop()
	check(r.t, r.Close())
	r.start(r.cfg)
	return r.Recover()
}

func (r *rig) start(cfg Config) {
	t := r.t
	check(t, r.upf.Do(func() (err error) {
		r.Datapath, err = Open(cfg)
		return err
	}))
	loop := r.instances.all[0].veth.inner.Attrs().Index
	r.hooked = map[string]hooked{"loop": {r.hooks.native[loop].program, loop}}
	for _, p := range r.ports.Load().all {
		r.hooked[p.name()] = hooked{r.hooks.native[p.egress].program, p.egress}
	}

	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- r.Run(ctx) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		check(t, <-done)
	})
}

func (r *rig) link(name string) *netlink.LinkAttrs {
	link, err := r.upf.Netlink.LinkByName(name)
	check(r.t, err)
	return link.Attrs()
}

func (r *rig) setNeighbour(link, a string, mac net.HardwareAddr) {
	check(r.t, r.upf.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: r.link(link).Index, IP: addr(a).AsSlice(), HardwareAddr: mac, State: netlink.NUD_PERMANENT,
	}))
}

// forget has a neighbour resolved for real, so that packets can be sent there.
func (r *rig) forget(link, a string) {
	hop := host.NextHop{Link: r.link(link).Index, Addr: addr(a)}
	check(r.t, r.upf.Netlink.NeighDel(&netlink.Neigh{LinkIndex: hop.Link, IP: hop.Addr.AsSlice()}))
	labtest.Eventually(r.t, "the agent to forget "+a, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.neighbours[hop] != [6]byte(macOf(a))
	})
}

func (r *rig) listen(h *lab.Host, a string, port uint16) *net.UDPConn {
	conn, err := h.ListenUDP(netip.AddrPortFrom(addr(a), port))
	check(r.t, err)
	return conn
}

func (r *rig) receive(conn *net.UDPConn) []byte {
	r.t.Helper()
	check(r.t, conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	datagram := make([]byte, 2048)
	n, err := conn.Read(datagram)
	check(r.t, err)
	return datagram[:n]
}

func (r *rig) apply(s *session.Session) {
	r.t.Helper()
	check(r.t, r.Apply(session.Change{Session: s}))
}

// remove ends a session and waits for its final usage, by when all that it had is free.
func (r *rig) remove(seid uint64) []session.Usage {
	final := make(chan []session.Usage, 1)
	r.Remove(seid, session.Step{Final: func(u []session.Usage) { final <- u }})
	return <-final
}

// An outcome is what the program did with a frame.
type outcome struct {
	verdict uint32
	frame   []byte
}

// runOn runs a frame through the program of one of the UPF's interfaces.
func (r *rig) runOn(link string, frame []byte) (o outcome) {
	if err := r.upf.Do(func() error {
		o = r.runHere(link, frame)
		return nil
	}); err != nil {
		r.t.Error(err)
	}
	return o
}

// runHere is runOn for a caller that is in the UPF's host already.
func (r *rig) runHere(link string, frame []byte) outcome {
	program, index := r.hooked[link].program, r.hooked[link].index
	options := ebpf.RunOptions{
		Data: frame, DataOut: make([]byte, len(frame)+256), Context: [6]uint32{1: uint32(len(frame)), 3: uint32(index)},
	}
	verdict, err := program.Run(&options)
	if err != nil {
		r.t.Errorf("run the program: %v", err)
	}
	return outcome{verdict, options.DataOut}
}

func (r *rig) passes(link string, frame []byte) bool {
	return r.runOn(link, frame).verdict == xdpRedirect
}

// count runs a frame n times, and returns how often it was forwarded.
func (r *rig) count(n int, link string, frame []byte) (passed int) {
	for range n {
		if r.passes(link, frame) {
			passed++
		}
	}
	return passed
}

func (r *rig) drops() map[string]uint64 {
	all := map[string]uint64{}
	for i, name := range r.reasons {
		if n := r.total(func(c *bpfCpu) *uint64 { return &c.Drops[i] }); n > 0 {
			all[name] = n
		}
	}
	return all
}

// fate runs a frame, and names the drop reason that it was counted under, if any.
func (r *rig) fate(link string, frame []byte) (outcome, string) {
	before := r.drops()
	o, reasons := r.runOn(link, frame), ""
	for name, n := range r.drops() {
		for range n - before[name] {
			reasons += name
		}
	}
	return o, reasons
}

// onCPU runs f on the first or the second CPU, or on the only one. Packets that stay on one take cache entries.
func onCPU(t testing.TB, i int, f func()) {
	var allowed, only unix.CPUSet
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	must(unix.SchedGetaffinity(0, &allowed))
	for cpu, seen := 0, 0; only.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			seen++
			if seen > i%allowed.Count() {
				only.Set(cpu)
			}
		}
	}
	if err := unix.SchedSetaffinity(0, &only); err != nil {
		t.Error(err)
	}
	defer func() { must(unix.SchedSetaffinity(0, &allowed)) }()
	f()
}

// onCPUs runs f on both at once.
func onCPUs(t testing.TB, f func(i int)) {
	var all sync.WaitGroup
	for i := range 2 {
		all.Go(func() { onCPU(t, i, func() { f(i) }) })
	}
	all.Wait()
}

func thisCPU() int {
	var cpu uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&cpu)), 0, 0)
	return int(cpu)
}

func (r *rig) nextEvent() session.Event {
	r.t.Helper()
	select {
	case e := <-r.Events():
		return e
	case <-time.After(labtest.Patience):
		r.t.Fatal("no event came")
		return nil
	}
}

func local(teid uint32) session.FTEID {
	return session.FTEID{TEID: teid, V4: addr(n3v4), V6: addr(n3v6)}
}

func remote(teid uint32, a string) session.FTEID {
	if addr(a).Is6() {
		return session.FTEID{TEID: teid, V6: addr(a)}
	}
	return session.FTEID{TEID: teid, V4: addr(a)}
}

// plain returns a dual-stack session: PDR and FAR 1 go up, 2 go down, with QER 1 and URR 1.
func plain(edits ...func(*session.Session)) *session.Session {
	ue, one := session.UEAddress{V4: addr(ue4), V6: netip.PrefixFrom(addr(ue6), 64)}, []uint32{1}
	s := &session.Session{
		SEID: 1,
		PDRs: []session.PDR{
			{ID: 1, Precedence: 100, Source: session.Access, Local: local(upTEID), UE: ue, FAR: 1, QERs: one, URRs: one},
			{ID: 2, Precedence: 100, Source: session.Core, UE: ue, FAR: 2, QERs: one, URRs: one},
		},
		FARs: []session.FAR{
			{ID: 1, Action: session.Forward, Destination: session.Core},
			{ID: 2, Action: session.Forward, Destination: session.Access, Tunnel: remote(dlTEID, gnb4)},
		},
		QERs: []session.QER{{ID: 1, QFI: 9, HasQFI: true}},
		URRs: []session.URR{{ID: 1}},
	}
	for _, edit := range edits {
		edit(s)
	}
	return s
}
