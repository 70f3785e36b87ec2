package netns_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// These tests put packets through what live SMFs were seen to need. test/replay has the SMFs' own messages.

func TestANewSessionTakesThePlaceOfThoseThatItsSMFHasLost(t *testing.T) {
	b := newBed(t)
	byAddress, byTEID, kept := b.attach(), b.plan(), b.attach()
	byTEID.PDRs[0].Tunnel = smfclient.Tunnel{Addr: n3Addr, TEID: 1}
	byTEID.establish().exchange(2, 2)
	byAddress.exchange(2, 2)
	b.smf.associate(n4Addr)
	kept.exchange(1, 1)

	u := b.plan().at(byAddress.v4, byAddress.v6)
	u.PDRs[0].Tunnel = byTEID.uplink
	wrong := u.PDRs[1]
	wrong.ID, wrong.Tunnel = 9, smfclient.Tunnel{Addr: addr("10.9.9.9"), TEID: 2}
	refused(t, u.tryToEstablish(append(u.Create(), wrong.Create())), ie.CauseRuleCreationModificationFailure)
	byAddress.exchange(1, 1)
	byTEID.exchange(1, 1)

	u.measure(1).establish(createURR(1, 0)).exchange(3, 2)
	equal(t, "the count of sessions", len(b.sessions()), 2)
	expectUsage(t, u.update(query(1)), used(1, 0, immer, 3, 2))
	b.expectDrops(nil)
}

func TestUplinkAndDownlinkInSessionsOfTheirOwn(t *testing.T) {
	b := newBed(t)
	for _, uplinkFirst := range []bool{true, false} {
		up := b.plan()
		down := b.plan().at(up.v4, up.v6)
		up.PDRs, up.FARs = up.PDRs[:1], up.FARs[:1]
		down.PDRs, down.FARs = down.PDRs[1:], down.FARs[1:]
		if uplinkFirst {
			up.establish()
		}
		down.establish()
		if !uplinkFirst {
			up.establish()
		}
		up.passUp(up.up(), flowOf(up.v6).up())
		down.passDown(down.down())
		b.awaitDrop("wrong_ue_address", func() { up.send(flowOf(addr("10.45.9.9")).up()) })
		up.release()
		down.passDown(flowOf(down.v6).down())
	}
}

func TestAPDRFromTheCPFunctionWithNoFTEIDJoinsThatOfAnother(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	u.QERs = append(u.QERs, smfclient.QER{ID: 2, QFI: otherQFI})
	u.PDRs = append(u.PDRs, smfclient.PDR{ID: 3, Precedence: 1, Source: smfclient.CPFunction, FAR: downlinkRule, QERs: []uint32{2},
		Filters: []string{"permit out 17 from 192.0.2.9 to assigned"}})
	u.establish().exchange(1, 1)
	u.PDRs = append(u.PDRs, smfclient.PDR{ID: 4, Precedence: 2, Source: smfclient.CPFunction, Choose: smfclient.IPv4, FAR: downlinkRule})
	into, smf := u.update().Created(4), newEndpoint(t, b.cp, smfAddr)
	for qfi, p := range map[uint8]packet{defaultQFI: u.down(), otherQFI: u.to(addr("192.0.2.9"), discardPort).down()} {
		smf.send(into, p)
		b.gnb.expect(u.teid, p, gtpu.Container(false, qfi))
	}
}

func TestAnErrorIndicationForAnIdleSessionIsReported(t *testing.T) {
	b := newBed(t)
	sleeper := b.attachIdle()
	b.gnb.signal(n3Addr, gtpu.NewErrorIndication(sleeper.teid, gnbAddr, gtpu.Port))
	sleeper.report(reportERIR)

	// The gNB has given that TEID to another UE since.
	awake := b.plan()
	awake.downlinkFAR().Tunnel = b.gnb.tunnel(sleeper.teid)
	awake.establish()
	sleeper.update()
	b.gnb.signal(n3Addr, gtpu.NewErrorIndication(sleeper.teid, gnbAddr, gtpu.Port))
	awake.report(reportERIR)
}

func TestN4AndTheSMFByName(t *testing.T) {
	for name, want := range map[string]string{"n4": "10.4.0.1:8805", "n4:9000": "10.4.0.1:9000", "localhost": "127.0.0.1:8805"} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, "ip address add 10.4.0.9/24 dev n4")
			b.run(bedFlags("--n4", name)...)
			b.awaitLog(`"n4":"` + want + `"`)
		})
	}
	t.Run("associate", func(t *testing.T) {
		b := wireBed(t)
		conn, err := b.host.ListenUDP(netip.MustParseAddrPort("127.0.0.1:9000"))
		check(t, err)
		smf := smfclient.New(conn, smfclient.Config{})
		t.Cleanup(func() { _ = smf.Close() })
		b.run(bedFlags("--n4", "127.0.0.7", "--associate", "localhost:9000")...)
		b.awaitMetric("hopon_associations", 1)
	})
	t.Run("faults", func(t *testing.T) {
		b := wireBed(t)
		shell(t, b.host, "ip link add bare type veth peer name bare2")
		expectComplaint(t, b.launch(bedFlags("--n4", "bare")...), "--n4 is the interface bare", "give it one")
		// No resolver asks DNS for this domain (RFC 7686).
		expectComplaint(t, b.launch(bedFlags("--n4", "upf.onion")...), "no interface, and no host name")
	})
}

func TestN4BehindANAT(t *testing.T) {
	b := wireBed(t)
	public := addr("198.51.100.9")
	shell(t, b.cp, "ip route add 198.51.100.9 via 10.4.0.1")
	shell(t, b.cp, `nft add table ip lb '; add chain ip lb out { type nat hook output priority -100; }; add rule ip lb out ip daddr 198.51.100.9 dnat to 10.4.0.1'`)
	b.run(bedFlags("--n4-advertise", public.String())...)
	b.associateFrom(smfAddr, public)
	u := b.plan()
	u.PDRs = append(u.PDRs, smfclient.PDR{ID: 3, Source: smfclient.CPFunction, Choose: smfclient.IPv4, FAR: downlinkRule})
	u.establish().exchange(1, 1)
	equal(t, "the F-SEID's address", payloadOf(u.response, ie.FSEID)[9:], public.AsSlice())
	into, p := u.response.Created(3), u.down()
	equal(t, "the address for the SMF's packets", into.Addr, public)
	newEndpoint(t, b.cp, smfAddr).send(into, p)
	b.gnb.expect(u.teid, p, gtpu.Container(false, defaultQFI))
	b.awaitDrop("local_destination", func() { u.send(u.to(public, smfclient.Port).up()) })
}

func TestAPoolForEachDNN(t *testing.T) {
	pools := map[string]netip.Prefix{"internet": pool, "ims": prefix("10.46.0.0/16")}
	b := newBed(t, "--ue-pool", "internet=10.45.0.0/16", "--ue-pool", "ims=10.46.0.0/16")
	plan := func(dnn string) *ue {
		u := b.plan().askForAddress()
		u.PDRs[0].Network, u.PDRs[1].Network = dnn, dnn
		return u
	}
	for _, dnn := range slices.Repeat([]string{"ims", "internet"}, 2) {
		u := plan(dnn).establish()
		address, _ := netip.AddrFromSlice(payloadOf(u.response, ie.CreatedPDR, ie.UEIPAddress)[1:])
		equal(t, "whether "+address.String()+" is of "+dnn, pools[dnn].Contains(address), true)
		u.flow = flowOf(address)
		u.exchange(1, 1)
	}
	stranger := plan("other")
	refused(t, stranger.tryToEstablish(stranger.Create()), 79)
	b.awaitLog(`for the DNN \"other\"`)
}
