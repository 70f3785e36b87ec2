package datapath

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/packets"
	"hopon/internal/session"
)

func TestOneGNBIsSpreadOverCPUsAndKeepsEachFlowsOrder(t *testing.T) {
	if runtime.NumCPU() < 2 {
		labtest.Unavailable(t, "this needs two CPUs")
	}
	const sessions, rounds, burst = 8, 20, 4
	var cpus [2]int
	onCPUs(t, func(i int) { cpus[i] = thisCPU() })
	r := newRig(t, func(c *Config) { c.SpreadCPUs = fmt.Sprint(cpus[0], ",", cpus[1]) })
	r.forget("n6", dn4)
	ueOf := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 45, 1, byte(n)}) }
	for n := range sessions {
		r.apply(plain(func(s *session.Session) {
			s.SEID, s.PDR(1).Local.TEID, s.PDR(1).UE, s.PDR(2).UE = uint64(1+n), uint32(1+n), session.UEAddress{V4: ueOf(n)}, session.UEAddress{V4: ueOf(n)}
		}))
	}
	node, server := r.listen(r.ran, gnb4, gtpu.Port), r.listen(r.dn, dn4, 7000)
	check(t, r.dn.Sysctl("net.ipv4.conf.all.rp_filter", "0"))
	check(t, r.dn.Sysctl("net.ipv4.conf.eth.rp_filter", "0"))
	var sent, received [sessions]uint16
	exchange := func(each int) {
		onCPU(t, 0, func() {
			for i := range each * sessions {
				n := i % sessions
				p := ipPacket{src: ueOf(n).String(), dst: dn4, dport: 7000, payload: binary.BigEndian.AppendUint16([]byte{byte(n)}, sent[n])}
				_, err := node.WriteToUDPAddrPort(gpdu(uint32(1+n), p.bytes()), netip.AddrPortFrom(addr(n3v4), gtpu.Port))
				check(t, err)
				sent[n]++
			}
		})
		for range each * sessions {
			got := r.receive(server)
			if n := got[0]; binary.BigEndian.Uint16(got[1:]) != received[n] {
				t.Fatalf("session %d has %x for its packet %d", n, got[1:], received[n])
			}
			received[got[0]]++
		}
	}
	exchange(1) // the neighbour is resolved
	for range rounds {
		exchange(burst)
	}
	all := uint64(sessions * (1 + rounds*burst))
	taken := [2]uint64{atomic.LoadUint64(&r.cpus[cpus[0]].Taken), atomic.LoadUint64(&r.cpus[cpus[1]].Taken)}
	if spread := atomic.LoadUint64(&r.cpus[cpus[0]].Spread); spread != all || taken[0]+taken[1] != all || min(taken[0], taken[1]) < all/4 {
		t.Errorf("of %d packets, %d were passed on, and the CPUs took %v", all, spread, taken)
	}

	// A capture sees what becomes of its packets, since they stay on the CPU that they came to.
	recording := r.capture(packets.Filter{TEIDs: []uint32{1}})
	exchange(1)
	if seen := recording.stop(); len(seen) != 1 || seen[0].Verdict.Fate != packets.Forwarded || seen[0].Verdict.Interface != "n6" {
		t.Errorf("the capture has %+v", seen)
	}
}

func TestListsOfCPUs(t *testing.T) {
	if got, ok := parseCPUs("8, 2-4,3\n"); !ok || !slices.Equal(got, []int{2, 3, 4, 8}) {
		t.Errorf("got %v", got)
	}
	for list, want := range map[string]string{
		"x": "such as", "3-2": "such as", "-1": "such as", "1,": "such as", "0-99999999999": "such as", "0-256": "up to 256", "8191": "not online",
	} {
		if err := (&Config{SpreadCPUs: list}).describeSpreading(new(bpfSettings)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", list, err)
		}
	}
}
