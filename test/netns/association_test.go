package netns_test

import (
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

func TestEachSMFOwnsOnlyItsSessions(t *testing.T) {
	b := newBed(t)
	first, second := b.attach(), b.plan()
	second.smf = b.newSMF(otherSMFAddr)
	second.smf.associate(n4Addr)
	second.establish()
	equal(t, "the SEIDs that the SMFs chose", first.session.LocalSEID, second.session.LocalSEID)
	b.awaitMetric("hopon_associations", 2)

	for _, kind := range []uint8{message.MsgTypeSessionModificationRequest, message.MsgTypeSessionDeletionRequest} {
		_, err := second.smf.Request(t.Context(), pfcpAt(n4Addr), kind, first.session.RemoteSEID())
		refused(t, err, ie.CauseSessionContextNotFound)
	}
	for _, u := range []*ue{first, second} {
		u.setDownlink(idle)
		held := u.down()
		b.n6.send(held)
		u.report(reportDLDR)
		u.setDownlink(smfclient.Forward)
		u.expect(held)
	}

	check(t, first.smf.association.Release(t.Context()))
	b.expectGone(1, first)
	second.exchange(1, 1)
	refused(t, first.tryToEstablish(first.Create()), ie.CauseNoEstablishedPFCPAssociation)
}

// The SMF restarts while the UPF stays up, and its new sessions reuse addresses and identifiers.
func TestRestartedSMFLosesItsSessionsAndReusesTheirIdentifiers(t *testing.T) {
	b := newBed(t)
	reused, forgotten := b.plan(), b.plan()
	reused.PDRs[0].Tunnel = smfclient.Tunnel{Addr: n3Addr, TEID: 1}
	reused.establish().exchange(1, 1)
	forgotten.establish().exchange(1, 1)

	check(t, b.smf.Close())
	reused.smf = b.newSMFWith(pfcpAt(smfAddr), smfclient.Config{Recovery: time.Now().Add(time.Second)})
	reused.smf.associate(n4Addr)
	reused.teid++
	reused.downlinkFAR().Tunnel.TEID++
	reused.establish().exchange(1, 1)
	b.expectGone(1, forgotten)
}

func TestRestartThatOnlyAHeartbeatShowsEndsTheSessions(t *testing.T) {
	b := newBed(t, "--heartbeat-interval", "100ms")
	check(t, b.smf.association.Release(t.Context()))
	var restarted atomic.Bool
	b.meddle(func(m *message.Generic) int {
		if m.Type == message.MsgTypeHeartbeatResponse && restarted.Load() {
			m.IEs = []*ie.IE{ie.NewRecoveryTimeStamp(time.Now().Add(time.Minute))}
		}
		return 1
	})
	u := b.attach()
	u.exchange(1, 1)
	restarted.Store(true)
	b.expectGone(0, u)
}

func TestSilentSMFKeepsItsSessionsForTheRetentionTime(t *testing.T) {
	t.Parallel()
	for name, retention := range map[string]time.Duration{"until it is back": time.Hour, "and no longer": time.Second} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t, "--heartbeat-interval", "100ms", "--pfcp-t1", "200ms", "--pfcp-n1", "2", "--session-retention", retention.String())
			check(t, b.smf.association.Release(t.Context()))
			var silent atomic.Bool
			b.meddle(func(*message.Generic) int {
				if silent.Load() {
					return 0
				}
				return 1
			})
			u, start := b.attach(), time.Now()
			silent.Store(true)
			b.awaitLog("answers no heartbeat")
			if retention == time.Hour {
				u.exchange(1, 1)
				silent.Store(false)
				u.update()
				u.exchange(1, 1)
				return
			}
			b.expectGone(0, u)
			notBefore(t, start, retention)
			b.awaitMetric("hopon_associations", 0)
		})
	}
}

func TestSessionsAreRetainedAtReassociationOnRequest(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	retain := func(entity netip.Addr) *ie.IE {
		return ie.NewPFCPSessionRetentionInformation(ie.NewCPPFCPEntityIPAddress(entity.AsSlice(), nil))
	}
	b.smf.associate(n4Addr, retain(smfAddr))
	const psrei = 1
	equal(t, "PFCPASRsp-Flags", b.smf.association.Response.Number(ie.PFCPASRspFlags), psrei)
	u.exchange(1, 1)
	u.setDownlink(idle)
	b.n6.send(u.down())
	u.report(reportDLDR)
	u.setDownlink(smfclient.Forward)
	b.gnb.next(gtpu.GPDU, u.teid)

	b.smf.associate(n4Addr, retain(otherSMFAddr))
	b.expectGone(0, u)
}

func TestSessionSetDeletion(t *testing.T) {
	b := newBed(t)
	set := func(id uint16) *ie.IE { return ie.NewFQCSID(smfAddr.String(), id) }
	first, second := b.plan().establish(set(1)), b.plan().establish(set(1))
	otherSet, noSet := b.plan().establish(set(2)), b.attach()
	_, err := b.smf.Request(t.Context(), pfcpAt(n4Addr), message.MsgTypeSessionSetDeletionRequest, 0, b.smf.NodeID(), set(1))
	check(t, err)
	b.expectGone(2, first, second)
	otherSet.exchange(1, 1)
	noSet.exchange(1, 1)
}
