package netns_test

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

func TestN4FloodIsDroppedAndCountedWhileOthersAreServed(t *testing.T) {
	// A volley is more than one sender may queue, and less than the socket holds.
	const volleys, volley = 3, 12000
	b := wireBed(unrecorded(t))
	b.run(bedFlags()...)
	// This SMF never asks twice, so nothing of its own may be dropped.
	b.smf = b.newSMFWith(pfcpAt(smfAddr), smfclient.Config{T1: labtest.Patience, Tries: 1})
	b.smf.associate(n4Addr)
	traffic := b.startEcho(b.plan())

	flooder, err := b.cp.ListenUDP(pfcpAt(otherSMFAddr))
	check(t, err)
	var refusals, heartbeats, afterHeartbeat atomic.Int64
	go func() {
		for buffer := make([]byte, 100); ; {
			if _, err := flooder.Read(buffer); err != nil {
				return
			}
			if buffer[1] == message.MsgTypeHeartbeatResponse {
				afterHeartbeat.Store(0)
				heartbeats.Add(1)
			} else {
				afterHeartbeat.Add(1)
				refusals.Add(1)
			}
		}
	}()
	sequence := uint32(0)
	send := func(m *message.Generic) {
		sequence++
		m.SetSequenceNumber(sequence)
		datagram, err := m.Marshal()
		check(t, err)
		_, err = flooder.WriteToUDPAddrPort(datagram, pfcpAt(n4Addr))
		check(t, err)
	}
	request := message.NewGeneric(message.MsgTypeSessionModificationRequest, 1, 0, query(1))
	heartbeat := message.NewGenericWithoutSEID(message.MsgTypeHeartbeatRequest, 0, b.smf.association.Response.Find(ie.RecoveryTimeStamp))
	dropped := func() int { return b.metrics()[`hopon_pfcp_discarded_total{reason="overload"}`] }

	b.expectComposure(func() {
		for n := 1; n <= volleys; n++ {
			b.whileStopped(func() {
				for range volley {
					send(request)
				}
				send(heartbeat)
			})
			b.attach().exchange(1, 1)
			await(t, "the count of heartbeats answered", heartbeats.Load, int64(n))
			await(t, "the count of requests answered or dropped", func() int { return int(refusals.Load()) + dropped() }, n*volley)
			if afterHeartbeat.Load() == 0 {
				t.Error("a heartbeat waited for all of the flood")
			}
		}
	})
	if dropped() == 0 {
		t.Error("nothing was dropped, which proves nothing")
	}
	traffic.stop()
}

func TestRefusalsOfAFullTableAndAnEmptyPoolAreCountedAndKeepNothing(t *testing.T) {
	const askers, each = 8, 100
	small := prefix("10.45.0.0/30")
	b := wireBed(unrecorded(t))
	b.start("--max-sessions", "3", "--ue-pool", small.String())
	traffic := b.startEcho(b.plan(), b.plan()) // They have the pool's two addresses.
	flood := func(ies []*ie.IE, cause uint8, label string) {
		t.Helper()
		before, errs := b.tables(), make([]error, askers*each)
		b.expectComposure(func() {
			var group sync.WaitGroup
			for part := range slices.Chunk(errs, each) {
				group.Go(func() {
					for i := range part {
						_, _, part[i] = b.smf.association.Establish(t.Context(), ies...)
					}
				})
			}
			_, err := b.smf.Heartbeat(t.Context(), pfcpAt(n4Addr))
			group.Wait()
			check(t, err)
		})
		for _, err := range errs {
			refused(t, err, cause)
		}
		b.awaitMetric(`hopon_pfcp_refusals_total{cause="`+label+`"}`, len(errs))
		await(t, "the use of the tables", b.tables, before)
	}
	flood(b.plan().askForAddress().Create(), allOccupied, "all_dynamic_addresses_are_occupied")
	b.attach()
	flood(b.plan().Create(), ie.CauseNoResourcesAvailable, "no_resources_available")
	traffic.stop()
}
