package pfcp

import (
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

func TestSessionsStayWhenTheirSMFAssociatesAgainWithTheSameStamp(t *testing.T) {
	for name, from := range map[string]string{"in place": "192.0.2.10:8805", "on another port": "192.0.2.10:9000", "at another address": "192.0.2.11:8805"} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain(createURR(1, volth, totalThreshold(100)))
				r.mute = true
				p.up(100)
				r.pass(time.Minute)

				back := r.newSMF(from)
				back.nodeID, back.started, back.sequence = r.nodeID, r.started, r.sequence
				equal(t, "PSREI, which it did not ask for", back.associate().value(ie.PFCPASRspFlags), nil)
				r.pass(2 * round)
				equal(t, "the usage of the outage", usageIn(back.reports()[0]), []used{{URR: 1, Trigger: volth, Up: 100}})
				r.restart(time.Second)
				r.pass(time.Hour)
				p.smf = back
				p.modify()
				equal(t, "associations", r.metric("hopon_associations"), 1)
			})
		})
	}
}

// invitedSMF makes an SMF that the UPF is told to associate with.
func invitedSMF(s **smf) func(*rig) {
	return func(r *rig) {
		*s = r.newSMF("192.0.2.11:8805")
		r.cfg.Associate = []netip.AddrPort{(*s).addr}
	}
}

// acceptInvitations answers the UPF's Association Setup Requests, and returns whether there were any.
func (s *smf) acceptInvitations() bool {
	s.rig.pass(0)
	sent := s.take(message.MsgTypeAssociationSetupRequest)
	for _, m := range sent {
		s.send(answerTo(m, 0, s.setup(accepted)...))
	}
	return len(sent) > 0
}

// acceptInvitationsFor does so for a time, and counts them.
func (s *smf) acceptInvitationsFor(d time.Duration) (n int) {
	for range d / time.Second {
		s.rig.pass(time.Second)
		if s.acceptInvitations() {
			n++
		}
	}
	return n
}

func TestAnInvitedSMFIsInvitedAgainAfterAnOutage(t *testing.T) {
	for name, c := range map[string]struct {
		outage      func(*rig, *smf)
		invitations int
	}{
		"a quick restart": {func(r *rig, _ *smf) { r.restart(time.Second) }, 0},
		"a slow restart":  {func(r *rig, _ *smf) { r.restart(25 * time.Second) }, 1},
		"a cut": {func(r *rig, s *smf) {
			s.mute = true
			r.pass(18 * time.Second)
			s.mute = false
		}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			var s *smf
			simulate(t, func(r *rig) {
				s.acceptInvitations()
				p := s.plain()
				c.outage(r, s)
				equal(t, "invitations", s.acceptInvitationsFor(5*time.Minute), c.invitations)
				p.modify()
			}, invitedSMF(&s))
		})
	}
}

func TestAnSMFsNameIsResolvedForEachAttempt(t *testing.T) {
	var address atomic.Pointer[netip.Addr]
	simulate(t, func(r *rig) {
		r.pass(time.Minute)
		equal(t, "associations while the name is unknown", r.metric("hopon_associations"), 1)
		for _, at := range []string{"192.0.2.11:8805", "192.0.2.12:8805"} {
			pod := r.newSMF(at)
			pod.nodeID = ie.NewNodeID("", "", "smf.example")
			address.Store(new(pod.addr.Addr()))
			pod.acceptInvitationsFor(time.Minute)
			pod.plain()
			equal(t, "associations and sessions", []int{r.metric("hopon_associations"), r.metric("hopon_sessions")}, []int{2, 1})
			pod.mute = true
		}
	}, func(r *rig) {
		r.cfg.AssociateNames = []string{"smf.example:8805"}
		r.cfg.lookUp = func(context.Context, string, string) ([]netip.Addr, error) {
			if address.Load() == nil {
				return nil, errors.New("no such host")
			}
			return []netip.Addr{addr("2001:db8::10"), *address.Load()}, nil
		}
	})
}

func TestASilentDrainServesUntilTheSMFHasLeft(t *testing.T) {
	simulate(t, func(r *rig) {
		prepaid := createURR(1, volqu, totalQuota(1000))
		p, idle, postpaid := r.plain(prepaid), r.plain(prepaid), r.plain(createURR(1, 0))
		p.up(100)
		postpaid.up(5)
		r.agent.Drain()
		r.pass(0)
		r.expect(used{URR: 1, Trigger: immer, Up: 100})
		for _, kind := range []uint8{message.MsgTypeHeartbeatRequest, message.MsgTypeAssociationSetupRequest} {
			r.send(r.request(kind, 0, r.setup()...))
			equal(t, "responses", len(r.take(kind+1)), 0)
		}
		late := r.plain(prepaid)
		late.down(30)
		r.pass(silentReportInterval)
		r.expect(used{URR: 1, Trigger: immer, Down: 30, Seconds: 1})
		r.pass(r.cfg.Drain - 2*silentReportInterval)
		r.expect()
		r.pass(time.Minute)
		<-r.agent.stopped
		equal(t, "final reports", len(r.reports()), 4)
		equal(t, "sessions", []bool{p.exists(), idle.exists(), late.exists()}, []bool{false, false, false})
	}, func(r *rig) { r.cfg.DrainSilently = true })
}
