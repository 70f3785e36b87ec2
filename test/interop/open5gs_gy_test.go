package interop_test

import (
	"fmt"
	"net/netip"
	"slices"
	"syscall"

	"hopon/internal/gtpu"
	"hopon/test/interop/internal/epc"
)

// Open5GS's SMF charges only as a 4G PGW-C, over Gy. So here the UPF is a PGW-U, and the first gNB
// stands in for an SGW-U.

var (
	sgwControlAddr = netip.AddrPortFrom(standInSBIAddr.Addr(), epc.ControlPort)
	ocsAddr        = netip.AddrPortFrom(standInSBIAddr.Addr(), 3868)
)

// configureAsPGW starts the OCS, and returns the SMF's keys for S5 and Diameter.
func (d *open5gsDriver) configureAsPGW() (keys string) {
	listener, err := d.bed.cp.ListenTCP(ocsAddr)
	check(d.bed.t, err)
	d.ocs = epc.ServeOCS(listener)

	diameter := fmt.Sprintf(`Identity = "smf.%[1]s";
Realm = "%[1]s";
ListenOn = "%v";
SecPort = 0;
No_SCTP;
ConnectPeer = %q { ConnectTo = "%v"; No_TLS; };
`, epc.Realm, smfSBIAddr.Addr(), epc.OCSIdentity, ocsAddr.Addr())
	// Each dictionary builds on those before it. freeDiameter looks for them where it was installed.
	for _, dictionary := range []string{"rfc5777", "mip6i", "nasreq", "nas_mipv6", "dcca", "dcca_3gpp"} {
		diameter += fmt.Sprintf("LoadExtension = \"dict_%s.fdx\";\n", dictionary)
	}
	return fmt.Sprintf("  gtpc:\n    server: [{address: %v}]\n  freeDiameter: %s\n", smfSBIAddr.Addr(), d.bed.writeFile("diameter.conf", diameter))
}

func awaitOCS(b *bed) {
	b.t.Helper()
	b.awaitSMFLog("CONNECTED TO '" + epc.OCSIdentity)
}

// A pdnConnection is a 4G session with only its default bearer.
type pdnConnection struct {
	epc.PDNConnection
	bed      *bed
	ocs      *epc.OCS
	sgw      *epc.SGW
	downlink tunnel
}

// connectPDN sets up a session, for which the OCS gives the same grant each time.
func connectPDN(b *bed, grant epc.Grant) *pdnConnection {
	b.t.Helper()
	conn, err := b.cp.ListenUDP(sgwControlAddr)
	check(b.t, err)
	c := &pdnConnection{
		bed:      b,
		ocs:      b.driver.(*open5gsDriver).ocs,
		sgw:      &epc.SGW{Conn: conn, PGW: smfSBIAddr.Addr()},
		downlink: b.gnbs[0].newTunnel(),
	}
	c.ocs.SetGrant(grant)
	awaitOCS(b)
	c.PDNConnection, err = c.sgw.CreateSession(defaultDNN, epc.Tunnel{Addr: c.downlink.addr, TEID: c.downlink.teid})
	check(b.t, err)
	return c
}

// exchange carries one packet each way. On S5 they have no PDU Session Container.
func (c *pdnConnection) exchange(uplinkSize, downlinkSize int) {
	b := c.bed
	b.t.Helper()
	local := netip.AddrPortFrom(c.UE, uePort)
	up := datagram(local, defaultServer, uplinkSize)
	b.gnbs[0].send(c.Uplink.Addr, gtpu.Message{Type: gtpu.GPDU, TEID: c.Uplink.TEID, Payload: up})
	b.network.expect(b.upfs[0], up)

	down := datagram(defaultServer, local, downlinkSize)
	b.network.send(b.upfs[0], down)
	m := b.gnbs[0].next(gtpu.GPDU, c.downlink)
	samePacket(b.t, "the SGW-U", m.Payload, down.routed())
	if len(m.Extensions) > 0 {
		b.t.Fatalf("the SGW-U got %s, want no extensions", describe(m))
	}
}

// awaitRenewals waits until the UPF has taken that many grants after the first.
func (c *pdnConnection) awaitRenewals(count int) {
	c.bed.t.Helper()
	c.bed.eventually(fmt.Sprint("new grant number ", count), func() bool {
		return c.bed.upfs[0].metric(`hopon_pfcp_messages_total{direction="sent",type="session_modification_response"}`) >= count
	})
}

// expectBill ends the session, and checks all that the OCS was told of it.
func (c *pdnConnection) expectBill(want ...epc.Usage) {
	t := c.bed.t
	t.Helper()
	check(t, c.sgw.DeleteSession(c.PDNConnection))
	if used := c.ocs.Used(); !slices.Equal(used, want) {
		t.Errorf("the OCS was told of\n%+v\nwant\n%+v", used, want)
	}
	c.bed.upfs[0].awaitSessions(0)
}

// gyChargesVolume has the SMF ask for three more grants, each when that many octets of the last are
// left, and spends part of the fourth. The OCS learns of every octet once.
func gyChargesVolume(left uint32, reason epc.Reason) func(*bed) {
	return func(b *bed) {
		const packets, uplinkSize, downlinkSize = 5, 301, 1207
		c := connectPDN(b, epc.Grant{Octets: packets*(uplinkSize+downlinkSize) + uint64(left), ThresholdOctets: left})
		var want []epc.Usage
		for grant := range 3 {
			for range packets {
				c.exchange(uplinkSize, downlinkSize)
			}
			c.awaitRenewals(grant + 1)
			want = append(want, epc.Usage{Uplink: packets * uplinkSize, Downlink: packets * downlinkSize, Reason: reason})
		}
		c.exchange(77, 1399)
		c.expectBill(append(want, epc.Usage{Uplink: 77, Downlink: 1399, Reason: epc.Final})...)
	}
}

// gyChargesAcrossRestart spends a grant while no agent runs. The next agent reports it.
func gyChargesAcrossRestart(b *bed) {
	c := connectPDN(b, epc.Grant{Octets: 3000})
	c.exchange(400, 1100)
	b.upfs[0].stop(syscall.SIGKILL)
	c.exchange(300, 1200)
	b.upfs[0].start()
	c.awaitRenewals(1)
	c.exchange(77, 1399)
	c.expectBill(
		epc.Usage{Uplink: 700, Downlink: 2300, Reason: epc.QuotaExhausted},
		epc.Usage{Uplink: 77, Downlink: 1399, Reason: epc.Final},
	)
}

// gyChargesDuringDrain checks that the OCS learns of what was used, although the SMF will give up on
// the UPF and never ask for it.
func gyChargesDuringDrain(b *bed) {
	c := connectPDN(b, epc.Grant{Octets: 1 << 20})
	c.exchange(400, 1100)
	wait := b.upfs[0].drain()
	c.awaitRenewals(1)
	c.exchange(300, 1200)
	wait()
	var charged volume
	for _, used := range c.ocs.Used() {
		charged.uplink += int(used.Uplink)
		charged.downlink += int(used.Downlink)
	}
	if want := (volume{700, 2300}); charged != want {
		b.t.Errorf("the OCS was told of %+v, want %+v", charged, want)
	}
}

// drainBesideGy drains 5G sessions under an SMF that has an OCS for 4G. The SMF sends any 5G usage
// that it is told of to the OCS, and aborts when the OCS does not know the session.
func drainBesideGy(b *bed) {
	awaitOCS(b)
	drainOneOfTwo(b)
}

// grantSeconds leaves time for a packet each way on a busy machine.
const grantSeconds = 5

// gyRenews has the SMF ask for more time after every grantSeconds. The SMF sends only the Volume Quota of a
// grant that equals the last, and that must give the UE its time anew.
func gyRenews(grant epc.Grant, reason epc.Reason) func(*bed) {
	return func(b *bed) {
		const renewals = 3
		c := connectPDN(b, grant)
		for i := range renewals {
			c.exchange(100+i, 200+i)
			c.awaitRenewals(i + 1)
			used := c.ocs.Used()[i]
			want := epc.Usage{Uplink: uint64(100 + i), Downlink: uint64(200 + i), Seconds: grantSeconds, Reason: reason}
			// No report may come early. One that a busy machine delays has more time in it.
			want.Seconds = max(want.Seconds, used.Seconds)
			if used != want {
				b.t.Fatalf("report %d to the OCS is %+v, want %+v", i+1, used, want)
			}
		}
		c.exchange(100, 200)
	}
}
