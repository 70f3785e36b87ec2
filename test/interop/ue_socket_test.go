package interop_test

import (
	"net"
	"net/netip"
	"strings"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
)

// This file has a UE talk with a real socket, for hosts whose kernel routes or translates its packets.

// sendTo sends a datagram to a socket, and returns the source with which it arrives.
func (u *ue) sendTo(socket *net.UDPConn, from netip.AddrPort) (seen netip.AddrPort) {
	t := u.bed.t
	t.Helper()
	to := netip.MustParseAddrPort(socket.LocalAddr().String())
	u.gnb.sendPDU(u.uplink, true, u.qfi(defaultFiveQI), datagram(from, to, 100))
	check(t, socket.SetReadDeadline(time.Now().Add(labtest.Patience)))
	_, seen, err := socket.ReadFromUDPAddrPort(make([]byte, 100))
	check(t, err)
	return seen
}

const greeting = "for the UE"

// expectGreeting checks that the UE's next packet has the greeting, and comes from that address.
func (u *ue) expectGreeting(from netip.Addr) {
	t := u.bed.t
	t.Helper()
	got := packet(u.gnb.next(gtpu.GPDU, u.downlink).Payload)
	source, _ := got.ends()
	if source != from || !strings.HasSuffix(string(got), greeting) {
		t.Errorf("the UE got %v, want %q from %v", got, greeting, from)
	}
}
