package netns_test

import (
	"net/netip"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/smfclient"
)

func TestNoSMFCanReadChangeOrTakeWhatAnotherHasEvenAfterARestart(t *testing.T) {
	const enterprise = smfclient.DefaultEnterprise
	b := newBed(t)
	victim, route := b.plan().measure(1), prefix("198.51.100.0/24")
	victim.PDRs[1].Routes = []netip.Prefix{route}
	csid := ie.NewFQCSID(smfAddr.String(), 1)
	victim.establish(createURR(1, 0), csid)
	service, _, err := b.smf.association.Establish(t.Context(), enterprise.Service(smfclient.SharedService))
	check(t, err)
	rival, own := b.newSMF(otherSMFAddr), b.plan()
	rival.associate(n4Addr)
	own.smf = rival
	own.establish()

	attempt := func() {
		t.Helper()
		ask := func(kind uint8, seid uint64, ies ...*ie.IE) error {
			response, err := rival.Request(t.Context(), pfcpAt(n4Addr), kind, seid, ies...)
			equal(t, "the usage that the other SMF got", response.Usage(), nil)
			return err
		}
		seid, stamp := victim.session.RemoteSEID(), b.smf.association.Response.Find(ie.RecoveryTimeStamp)
		hijack := ie.NewFSEID(1, otherSMFAddr.AsSlice(), nil)
		refused(t, ask(message.MsgTypeSessionModificationRequest, seid, b.smf.NodeID(), hijack, query(1)), ie.CauseSessionContextNotFound)
		refused(t, ask(message.MsgTypeSessionDeletionRequest, seid), ie.CauseSessionContextNotFound)
		refused(t, ask(message.MsgTypeAssociationReleaseRequest, 0, b.smf.NodeID()), ie.CauseNoEstablishedPFCPAssociation)
		refused(t, ask(message.MsgTypeAssociationSetupRequest, 0, b.smf.NodeID(), stamp), ie.CauseRequestRejected)
		refused(t, ask(message.MsgTypeSessionEstablishmentRequest, 0, append(b.plan().Create(), b.smf.NodeID(), hijack)...), ie.CauseNoEstablishedPFCPAssociation)
		check(t, ask(message.MsgTypeSessionSetDeletionRequest, 0, rival.NodeID(), csid))

		teid, v4, v6, framed := own.PDRs[0], own.PDRs[1], own.PDRs[1], own.PDRs[1]
		teid.Tunnel, v4.UE, v6.UE, framed.Routes = victim.uplink, []netip.Addr{victim.v4}, []netip.Addr{victim.v6.Next()}, []netip.Prefix{route}
		part := framed
		part.Routes = []netip.Prefix{netip.PrefixFrom(route.Addr(), route.Bits()+1)}
		for _, theft := range []*ie.IE{
			teid.Update(), v4.Update(), v6.Update(), framed.Update(), part.Update(), enterprise.JoinService(service.RemoteSEID()),
			enterprise.CreateCandidate(smfclient.Candidate{ID: 1, Downlink: b.gnb.tunnel(1), Uplink: victim.uplink}),
		} {
			_, err := own.session.Modify(t.Context(), theft)
			refused(t, err, ie.CauseRuleCreationModificationFailure)
		}
		victim.exchange(1, 0)
		victim.passDown(victim.down(), flowOf(victim.v6.Next()).down(), flowOf(route.Addr().Next()).down())
		own.exchange(1, 1)
	}
	attempt()
	b.kill()
	b.takeOver(3)
	attempt()
	expectUsage(t, victim.release(), used(1, 0, termr, 2, 6))
}

func TestSessionsOfAnSMFThatRestartedWhileNoAgentRanEndForGood(t *testing.T) {
	b := newBed(t)
	reused, forgotten := b.attach(), b.attach()
	b.kill()
	check(t, b.smf.Close())
	b.run(bedFlags()...)
	b.expectListed(reused, forgotten)

	b.associateFrom(smfAddr, n4Addr)
	reused.smf = b.smf
	reused.establish()
	b.kill()
	b.takeOver(1)
	reused.exchange(1, 1)
	b.expectGone(1, forgotten)
}

func TestAddressesAndTEIDsThatWereChosenAreNotChosenAgainAfterARestart(t *testing.T) {
	const addresses = 6
	b := newBed(t, "--ue-pool", "10.45.0.0/29")
	var ues []*ue
	ask := func() error {
		u := b.plan().askForAddress()
		err := u.tryToEstablish(u.Create())
		if err == nil {
			u.flow, ues = flowOf(u.response.CreatedAddresses()[0]), append(ues, u)
		}
		return err
	}
	for n := range addresses {
		check(t, ask())
		if n == addresses/2 {
			b.kill()
			b.takeOver(len(ues), "--ue-pool", "10.45.0.0/29")
		}
	}
	refused(t, ask(), allOccupied)
	for _, u := range ues {
		u.exchange(1, 1)
	}
	ues[0].release()
	check(t, ask())
	equal(t, "the address that was freed", ues[addresses].ue, ues[0].ue)
}
