package netns_test

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
)

// These figures need an otherwise idle machine, so they are benchmarks. Each runs for a fixed time:
//
//	go test ./test/netns -run '^$' -bench . -benchtime 1x
const (
	warmUp   = time.Second // spends the burst, and TCP's slow start
	measured = 10 * time.Second
)

func atEachRate(b *testing.B, rates []uint64, run func(b *testing.B, u *ue, uplink bool, octetsASecond float64)) {
	for _, direction := range []string{"uplink", "downlink"} {
		for _, kbps := range rates {
			b.Run(fmt.Sprintf("%s/%dkbps", direction, kbps), func(b *testing.B) {
				u := newBed(b).plan()
				u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = kbps, kbps
				run(b, u.establish(), direction == "uplink", float64(kbps)*1000/8)
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// forwardingRate returns the octets of IP packets a second that the UPF forwards one way while a function runs.
func (u *ue) forwardingRate(uplink bool, during func()) float64 {
	read := func() (uint64, time.Time) {
		traffic := u.traffic()
		if uplink {
			return traffic.Uplink.Bytes, time.Now()
		}
		return traffic.Downlink.Bytes, time.Now()
	}
	before, start := read()
	during()
	after, end := read()
	return float64(after-before) / end.Sub(start).Seconds()
}

// BenchmarkUDPOverload has two senders offer twice the MBR. The target is a passed/MBR of 0.98 to
// 1.02, wherever offered/MBR shows that the machine could overload the session.
func BenchmarkUDPOverload(b *testing.B) {
	atEachRate(b, []uint64{64, 1e3, 10e3, 100e3, 500e3, 1e6}, func(b *testing.B, u *ue, uplink bool, mbr float64) {
		const senders = 2
		// At the lowest rate a large packet would itself be 2% of the measurement.
		f := u.sized(min(1400, int(mbr/40)))
		u.exchange(1, 1)
		down := f.down()
		up := gtpu.Message{Type: gtpu.GPDU, TEID: u.uplink.TEID, Extensions: []gtpu.Extension{gtpu.Container(true, defaultQFI)}, Payload: f.up()}.Append(nil)
		var (
			offered atomic.Int64
			stop    atomic.Bool
			group   sync.WaitGroup
		)
		defer group.Wait()
		defer stop.Store(true)
		start := time.Now()
		for range senders {
			send := func() error { return u.bed.n6.offer(down) }
			if uplink {
				conn, err := u.bed.ran.ListenUDP(netip.AddrPortFrom(gnbAddr, 0))
				check(b, err)
				send = func() error { _, err := conn.WriteToUDPAddrPort(up, gtpuAt(n3Addr)); return err }
			}
			group.Go(func() {
				for !stop.Load() {
					if float64(offered.Load()) > 2*mbr*time.Since(start).Seconds() {
						time.Sleep(time.Millisecond)
					} else if send() == nil {
						offered.Add(int64(f.size))
					}
				}
			})
		}
		time.Sleep(warmUp)
		b.ReportMetric(u.forwardingRate(uplink, func() { time.Sleep(measured) })/mbr, "passed/MBR")
		b.ReportMetric(float64(offered.Load())/time.Since(start).Seconds()/mbr, "offered/MBR")
	})
}

// BenchmarkTCP runs one flow of the kernel's TCP. The target is a passed/MBR of 0.9 or more.
// goodput/MBR leaves out headers, which are 3.7% of these packets, and whatever came twice.
func BenchmarkTCP(b *testing.B) {
	for _, congestion := range []string{"cubic", "bbr"} {
		b.Run(congestion, func(b *testing.B) { benchmarkTCP(b, congestion) })
	}
}

func benchmarkTCP(b *testing.B, congestion string) {
	atEachRate(b, []uint64{1e3, 10e3, 100e3, 500e3}, func(b *testing.B, u *ue, uplink bool, mbr float64) {
		from, to := u.connect()
		if !uplink {
			from, to = to, from
		}
		raw, err := from.SyscallConn()
		check(b, err)
		check(b, raw.Control(func(fd uintptr) {
			if err := unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, congestion); err != nil {
				b.Skipf("this kernel has no %s: %v", congestion, err)
			}
		}))
		go func() {
			for block := make([]byte, 1<<16); ; {
				if _, err := from.Write(block); err != nil {
					return
				}
			}
		}()
		var received int64
		receiveFor := func(d time.Duration) {
			check(b, to.SetReadDeadline(time.Now().Add(d)))
			var err error
			if received, err = io.Copy(io.Discard, to); !errors.Is(err, os.ErrDeadlineExceeded) {
				b.Fatalf("the transfer ended: %v", err)
			}
		}
		receiveFor(warmUp)
		b.ReportMetric(u.forwardingRate(uplink, func() { receiveFor(measured) })/mbr, "passed/MBR")
		b.ReportMetric(float64(received)/measured.Seconds()/mbr, "goodput/MBR")
	})
}

// Downlink TCP crawls on other UPFs when GRO is on at N6. The bed's gNB, in user space, is the limit here.
func BenchmarkDownlinkTCP(b *testing.B) {
	for _, mode := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--n6-mode=kernel"} {
		for _, offloads := range []string{"gro off", "gro on"} {
			b.Run(mode+" "+offloads, func(b *testing.B) {
				bed := wireBed(b)
				shell(b, bed.host, forwarding+"; ethtool -K n6 "+offloads)
				bed.start(mode)
				atUE, atServer := bed.attach().connect()
				go func() {
					for block := make([]byte, 1<<16); ; {
						if _, err := atServer.Write(block); err != nil {
							return
						}
					}
				}()
				block := make([]byte, 1<<20)
				for b.SetBytes(int64(len(block))); b.Loop(); {
					_, err := io.ReadFull(atUE, block)
					check(b, err)
				}
			})
		}
	}
}

// BenchmarkFirstPackets times a packet each way from empty neighbour tables. The target is under a second.
func BenchmarkFirstPackets(b *testing.B) {
	u := newBed(b).attach()
	for name, ue := range map[string]netip.Addr{"IPv4": u.v4, "IPv6": u.v6} {
		b.Run(name, func(b *testing.B) {
			u.flow = flowOf(ue)
			for b.Loop() {
				u.bed.forgetNeighbours()
				u.exchange(1, 1)
			}
		})
	}
}
