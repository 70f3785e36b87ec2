package pfcp

import (
	"fmt"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// alsoAt returns the same SMF at another address.
func (s *smf) alsoAt(address string) *smf {
	other := s.rig.newSMF(address)
	other.nodeID, other.started = s.nodeID, s.started
	return other
}

func (s *smf) fseid(seid uint64) *ie.IE { return ie.NewFSEID(seid, s.addr.Addr().AsSlice(), nil) }

func (s *smf) alternative() *ie.IE {
	return ie.NewAlternativeSMFIPAddress(s.addr.Addr().AsSlice(), nil)
}

// reaches reports whether a session can be modified from the SMF's address.
func (s *smf) reaches(p *pdu) bool {
	return s.ask(message.MsgTypeSessionModificationRequest, p.seid).cause() == 1
}

func TestASessionsMessagesUseTheAddressInItsFSEID(t *testing.T) {
	simulate(t, func(r *rig) {
		worker := r.alsoAt("192.0.2.12:8805")
		p, q := r.plain(createURR(1, volth, totalThreshold(1))), r.plain(createURR(1, volth, totalThreshold(1)))
		equal(t, "reached before it is named", worker.reaches(p), false)
		p.modify(worker.fseid(7))
		for range 2 {
			p.up(1)
			q.up(1)
			equal(t, "reports at each address", []int{len(worker.reports()), len(r.reports())}, []int{1, 1})
			equal(t, "reached", worker.reaches(p), true)
			r.restart(time.Second)
		}
		worker.plain()
	})
}

func TestReportsGoToAnFSEIDsAddressOnlyWhileTheSMFAnswersThere(t *testing.T) {
	simulate(t, func(r *rig) {
		there := r.alsoAt("10.99.0.2:8805")
		there.mute = true
		p := r.plain(createURR(1, volth, totalThreshold(1)))
		p.modify(there.fseid(7))
		expect := func(when string, atSetup, atFSEID int) {
			t.Helper()
			p.up(1)
			equal(t, "reports at each address "+when, []int{len(r.reports()), len(there.reports())}, []int{atSetup, atFSEID})
		}
		expect("behind a NAT", 1, 0)
		r.restart(time.Second)
		expect("after a restart", 1, 0)

		there.mute, there.started = false, r.started.Add(-time.Hour)
		r.pass(time.Minute)
		expect("while a stranger answers", 1, 0)
		p.modify() // from the first address, which proves nothing of this one
		there.reaches(p)
		expect("once that has sent a request", 0, 1)

		there.mute = true
		expect("as it dies", 0, 1)
		r.pass(r.cfg.T1)
		equal(t, "resends to the first address", len(r.reports()), 1)
		r.pass(time.Minute)
		there.reports()
		expect("once it is dead", 1, 0)
	})
}

func TestAlternativeSMFIPAddresses(t *testing.T) {
	simulate(t, func(r *rig) {
		first, second := r.alsoAt("192.0.2.12:8805"), r.alsoAt("192.0.2.13:8805")
		r.associate(first.alternative())
		p := first.plain()
		q := r.plain()
		equal(t, "reached", []bool{r.reaches(p), first.reaches(q), second.reaches(q)}, []bool{true, true, false})
		p.delete()

		r.associate(second.alternative())
		r.restart(time.Second)
		r.accept(message.MsgTypeAssociationUpdateRequest, 0, r.nodeID)
		equal(t, "reached after an update without any", second.reaches(q), true)
		r.accept(message.MsgTypeAssociationUpdateRequest, 0, r.nodeID, r.alternative())
		equal(t, "reached once withdrawn", second.reaches(q), false)

		crowd := many(maxOtherAddresses+1, func(i int) *ie.IE { return r.newSMF(fmt.Sprintf("198.51.100.%d:8805", i)).alternative() })
		r.associate(append(crowd, ie.New(ie.AlternativeSMFIPAddress, []byte{2, 192}))...)
		equal(t, "reached from the last within the limit, and from the next", []bool{r.alsoAt("198.51.100.72:8805").reaches(q), r.alsoAt("198.51.100.74:8805").reaches(q)}, []bool{true, false})
	})
}

func TestNamingAnotherSMFsAddressGivesNeitherTheOthersSessions(t *testing.T) {
	for _, namedFirst := range []bool{false, true} {
		simulate(t, func(r *rig) {
			other := r.newSMF("192.0.2.11:8805")
			p := r.plain(createURR(1, volth, totalThreshold(1)))
			if !namedFirst {
				other.associate()
			}
			r.associate(other.alternative())
			p.modify(other.fseid(7))
			other.associate()
			q := other.plain()
			equal(t, "reached", []bool{other.reaches(p), r.reaches(q), r.reaches(p)}, []bool{false, false, true})
			p.up(1)
			equal(t, "reports at each", []int{len(r.reports()), len(other.reports())}, []int{1, 0})
		})
	}
}

func TestReportsAvoidAnAddressThatTwoSMFsShare(t *testing.T) {
	simulate(t, func(r *rig) {
		other, service := r.newSMF("192.0.2.11:8805"), r.newSMF("192.0.2.50:8805")
		other.associate()
		p, q := r.plain(createURR(1, start)), other.plain(createURR(1, start))
		p.modify(service.fseid(1))
		q.modify(service.fseid(1))
		p.up(1)
		q.up(1)
		equal(t, "reports", []int{len(r.reports()), len(other.reports()), len(service.reports())}, []int{1, 1, 0})
		equal(t, "reached from there", []bool{service.reaches(p), service.reaches(q)}, []bool{false, false})
	})
}

func TestAnSMFIsKnownByItsServiceAndByItsPod(t *testing.T) {
	for name, begin := range map[string]func(service, pod *smf){
		"the pod only sends sessions": func(service, _ *smf) { service.acceptInvitations() },
		"the pod sets up too": func(service, pod *smf) {
			service.acceptInvitations()
			pod.associate()
		},
		"the pod sets up first": func(service, pod *smf) {
			pod.associate()
			service.acceptInvitations()
		},
	} {
		t.Run(name, func(t *testing.T) {
			var service *smf
			simulate(t, func(r *rig) {
				service.nodeID = ie.NewNodeID("", "", "smf.example")
				pod, namesake := service.alsoAt("192.0.2.12:8805"), service.alsoAt("192.0.2.13:8805")
				namesake.started = namesake.started.Add(time.Second)
				begin(service, pod)
				p := pod.plain()
				equal(t, "cause for another SMF of that name", namesake.exchange(namesake.establishment(plainRules("10.0.0.9")...)).cause(), 72)
				equal(t, "reached", []bool{service.reaches(p), pod.reaches(p), namesake.reaches(p)}, []bool{true, true, false})
				r.pass(time.Minute)
				equal(t, "invited again", service.acceptInvitations(), false)
				equal(t, "associations", r.metric("hopon_associations"), 2)
			}, invitedSMF(&service))
		})
	}
}

func TestTwoSMFsWithOneNodeIDStayApart(t *testing.T) {
	t.Run("both are invited, and started in one second", func(t *testing.T) {
		var first, twin *smf
		simulate(t, func(*rig) {
			first.acceptInvitations()
			p := first.establish(plainRules("10.0.0.1")...)
			twin.acceptInvitations()
			equal(t, "its setup", twin.ask(message.MsgTypeAssociationSetupRequest, 0, twin.setup()...).cause(), 64)
			equal(t, "its session", twin.exchange(twin.establishment(plainRules("10.0.0.1")...)).cause(), 72)
			equal(t, "reached", []bool{first.reaches(p), twin.reaches(p)}, []bool{true, false})
		}, invitedSMF(&first), func(r *rig) {
			twin = first.alsoAt("192.0.2.12:8805")
			r.cfg.Associate = append(r.cfg.Associate, twin.addr)
		})
	})
	t.Run("the Node ID is the second's address", func(t *testing.T) {
		simulate(t, func(r *rig) {
			copied, original := r.newSMF("192.0.2.11:8805"), r.newSMF("192.0.2.12:8805")
			copied.nodeID, original.started = original.nodeID, original.started.Add(time.Second)
			copied.associate()
			p := copied.plain()
			equal(t, "its setup", original.ask(message.MsgTypeAssociationSetupRequest, 0, original.setup()...).cause(), 64)
			equal(t, "reached", []bool{copied.reaches(p), original.reaches(p)}, []bool{true, false})
		})
	})
}

func TestTheAdvertisedAddressIsInTheNodeIDAndInFSEIDs(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		equal(t, "Node ID", p.response.value(ie.NodeID), []byte{0, 198, 51, 100, 9})
		equal(t, "F-SEID", p.response.value(ie.FSEID), ie.NewFSEID(p.seid, []byte{198, 51, 100, 9}, nil).Payload)
	}, func(r *rig) { r.cfg.Advertise = addr("198.51.100.9") })
}
