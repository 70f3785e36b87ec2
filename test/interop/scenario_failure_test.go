package interop_test

import (
	"syscall"
	"time"
)

// expectControl checks that the SMF and the UPF still agree on a session: each can reach the other about it.
func (u *ue) expectControl() {
	u.bed.t.Helper()
	c := u.talk()
	u.goIdle()
	held := c.sendDown(100)
	u.answerPaging(u.awaitPaging())
	c.expectDown(held)
	c.exchange()
}

// expectRecovery checks a UE whose SMF gave up on the UPF, and has associated again. Either its session
// has lasted, or the SMF has ended it without a word to the UPF, and a new one takes its place there.
func (u *ue) expectRecovery() {
	b := u.bed
	b.t.Helper()
	if b.core.releasesOnPathFailure {
		u.acceptRelease()
		u.establish()
	}
	u.talk().exchange()
	u.expectControl()
	b.attach().talk().exchange()
	b.upfs[0].awaitSessions(2)
}

func n4Outage(b *bed) {
	u := b.attach()
	u.talk().exchange()
	b.cutN4()
	b.awaitSMFLog(b.core.pathFailureLine)
	u.talk().exchange()
	before := b.associations()
	b.mendN4()
	b.awaitAssociations(before + 1)
	u.expectRecovery()
}

// quickRestart kills the agent, and starts it before the SMF gives up. No packet and no usage may be lost.
func quickRestart(b *bed) {
	u := b.attach()
	due := bill{}
	b.upfs[0].awaitFastPath(func() { due.carry(u.talk(), defaultRatingGroup, 101, 201) })
	b.upfs[0].stop(syscall.SIGKILL)
	due.carry(u.talk(), defaultRatingGroup, 102, 202)
	b.upfs[0].start()
	due.carry(u.talk(), defaultRatingGroup, 103, 203)
	if _, charges := b.driver.(charger); charges {
		u.goIdle()
		b.expectCharged(u, due)
		u.requestService()
	}
	u.expectControl()
	if count := b.associations(); count != 1 {
		b.t.Errorf("the SMF has associated %d times, want it not to notice", count)
	}
}

// slowRestart leaves the agent stopped until the SMF has given up on it.
func slowRestart(b *bed) {
	u := b.attach()
	b.upfs[0].awaitFastPath(u.talk().exchange)
	b.upfs[0].stop(syscall.SIGTERM)
	b.awaitSMFLog(b.core.pathFailureLine)
	u.talk().exchange()
	before := b.associations()
	b.upfs[0].start()
	b.awaitAssociations(before + 1)
	u.expectRecovery()
}

// smfRestart checks that the sessions which the SMF has forgotten end, and are in no new one's way.
func smfRestart(b *bed) {
	started := time.Now()
	old := b.attach()
	old.talk().exchange()
	b.killSMF()
	old.talk().exchange()
	// A Recovery Time Stamp counts seconds, so a restart within one would not show.
	b.awaitTime(started.Add(time.Second))
	b.startSMF()
	b.upfs[0].awaitSessions(0)
	u := b.attach()
	u.talk().exchange()
	u.expectControl()
}

// drainOneOfTwo takes a UPF out of service as the guide says to. No attach may fail, during the drain or after.
func drainOneOfTwo(b *bed) {
	leaving, staying := b.upfs[0], b.upfs[1]
	served := map[*upf]*ue{}
	for attempts := 0; len(served) < 2; attempts++ {
		if attempts == 30 {
			b.t.Fatal("the SMF chooses only one of the UPFs")
		}
		u := b.attach()
		served[u.upf()] = u
	}
	served[leaving].talk().exchange()
	if w, ok := b.driver.(withdrawer); ok {
		w.withdraw(leaving)
	}
	wait := leaving.drain()
	for range 6 {
		b.attach().talk().exchange()
	}
	wait()
	moved := served[leaving]
	moved.acceptRelease()
	moved.establish()
	for _, u := range []*ue{moved, served[staying], b.attach(), b.attach(), b.attach()} {
		if u.upf() != staying {
			b.t.Fatalf("%s has a session on the UPF that has gone", u.supi)
		}
		u.talk().exchange()
	}
}
