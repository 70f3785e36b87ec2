package lab_test

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// exchange sends one datagram and checks that it arrives.
func exchange(t *testing.T, from, to *lab.Host, addr, text string) {
	t.Helper()
	target := netip.MustParseAddrPort(addr)
	server, err := to.ListenUDP(target)
	labtest.Check(t, err)
	client, err := from.ListenUDP(netip.AddrPort{})
	labtest.Check(t, err)
	_, err = client.WriteToUDPAddrPort([]byte(text), target)
	labtest.Check(t, err)
	labtest.Check(t, server.SetReadDeadline(time.Now().Add(labtest.Patience)))
	got := make([]byte, 100)
	n, err := server.Read(got)
	if string(got[:n]) != text {
		t.Fatalf("%s received %q (%v), want %q", addr, got[:n], err, text)
	}
}

func TestPacketsCrossSegmentAndRouterAndAreCaptured(t *testing.T) {
	l := labtest.New(t)
	a, router, b := labtest.Host(t, l, "a"), labtest.Host(t, l, "router"), labtest.Host(t, l, "b")
	_, err := l.Segment("left", labtest.Port(a, "eth", "10.1.0.2/24", "fd01::2/64"), labtest.Port(router, "left", "10.1.0.1/24", "fd01::1/64"))
	labtest.Check(t, err)
	labtest.Check(t, lab.Link(labtest.Port(router, "right", "10.2.0.1/24"), labtest.Port(b, "eth", "10.2.0.2/24")))
	labtest.Check(t, router.Sysctl("net.ipv4.ip_forward", "1"))
	labtest.Check(t, a.AddRoute(lab.Route{To: netip.MustParsePrefix("0.0.0.0/0"), Via: netip.MustParseAddr("10.1.0.1")}))
	labtest.Check(t, b.AddRoute(lab.Route{To: netip.MustParsePrefix("10.1.0.0/24"), Via: netip.MustParseAddr("10.2.0.1")}))
	path := filepath.Join(t.TempDir(), "b.pcap")
	capture, err := b.Capture("eth", path)
	labtest.Check(t, err)

	exchange(t, a, router, "[fd01::1]:7000", "switched")
	exchange(t, a, b, "10.2.0.2:7000", "routed")

	labtest.Check(t, capture.Stop())
	file, err := os.ReadFile(path)
	labtest.Check(t, err)
	if !bytes.Contains(file, []byte("routed")) || bytes.Contains(file, []byte("switched")) {
		t.Errorf("the capture should hold the routed datagram only: %q", file)
	}
}

func TestProcessRunsInsideItsHostWithOffloadsSet(t *testing.T) {
	labtest.Need(t, "ethtool")
	l := labtest.New(t)
	a := labtest.Host(t, l, "a")
	labtest.Check(t, lab.Link(labtest.Port(a, "only-here"), labtest.Port(labtest.Host(t, l, "b"), "eth")))
	p, err := a.Start("ethtool", "-k", "only-here")
	labtest.Check(t, err)
	labtest.Check(t, p.Wait())
	for _, want := range []string{"generic-receive-offload: on", "tx-checksumming: off"} {
		if !strings.Contains(p.Output(), want) {
			t.Errorf("no %q in:\n%s", want, p.Output())
		}
	}
	if _, err := a.Start("no-such-program"); !errors.Is(err, exec.ErrNotFound) {
		t.Errorf("starting a missing program gave %v", err)
	}
}

func TestCloseEndsProcessesAndMounts(t *testing.T) {
	l := labtest.New(t)
	dir, err := l.BPFFS()
	labtest.Check(t, err)
	m, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1})
	labtest.Check(t, err)
	pin := filepath.Join(dir, "upf", "map")
	labtest.Check(t, errors.Join(os.MkdirAll(filepath.Dir(pin), 0o700), m.Pin(pin), m.Close()))
	p, err := labtest.Host(t, l, "a").Start("sleep", "600")
	labtest.Check(t, err)

	labtest.Check(t, l.Close())
	if err := syscall.Kill(p.PID(), 0); !errors.Is(err, syscall.ESRCH) {
		t.Errorf("the process outlived the lab: %v", err)
	}
	if _, err := os.Stat(pin); err == nil {
		t.Error("the pinned map outlived the lab")
	}
}

func TestATapCountsWhatItMisses(t *testing.T) {
	const frames = 40_000 // more than its buffer holds
	l := labtest.New(t)
	a := labtest.Host(t, l, "a")
	segment, err := l.Segment("switch", labtest.Port(a, "eth", "10.0.0.1/24"))
	labtest.Check(t, err)
	sent, seen := make(chan struct{}), 0
	tap, err := segment.Tap(func(frame []byte) {
		<-sent
		if len(frame) > 1400 {
			seen++
		}
	})
	labtest.Check(t, err)
	conn, err := a.ListenUDP(netip.AddrPort{})
	for i := 0; i < frames && err == nil; i++ {
		_, err = conn.WriteToUDPAddrPort(make([]byte, 1400), netip.MustParseAddrPort("10.0.0.255:9"))
	}
	close(sent)
	labtest.Check(t, err)
	tap.Sync()
	missed := tap.Missed()
	tap.Stop()
	if missed == 0 || seen == 0 || seen == frames {
		t.Errorf("it saw %d frames of %d, and missed %d", seen, frames, missed)
	}
}
