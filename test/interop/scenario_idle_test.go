package interop_test

import (
	"time"

	"hopon/internal/gtpu"
)

// idleAndPaging has a UE woken by the network twice, and then wake of its own accord.
func idleAndPaging(b *bed) {
	u := b.attach()
	c := u.talk()
	c.exchange()
	for range 2 {
		u.goIdle()
		held := []packet{c.sendDown(100), c.sendDown(200), c.sendDown(300)}
		paging := u.awaitPaging()
		u.upf().awaitBuffered(len(held))
		u.answerPaging(paging)
		c.expectDown(held...)
		c.exchange()
	}
	u.goIdle()
	u.requestService()
	c.exchange()
}

// pagingFailsOnce checks that later downlink has the UE paged again.
func pagingFailsOnce(b *bed) {
	u := b.attach()
	c := u.talk()
	u.goIdle()
	first := c.sendDown(100)
	u.failPaging(u.awaitPaging())
	// Downlink within a second of the packet that was reported counts as the same burst.
	b.awaitTime(time.Now().Add(1500 * time.Millisecond))
	second := c.sendDown(200)
	u.answerPaging(u.awaitPaging())
	c.expectDown(first, second)
	c.exchange()
}

// errorIndicationWhenIdle has the gNB disown the tunnel that an idle UE had, as it does when a packet
// was on its way at the release. The SMF must hear of it, and the UE must still be reached.
func errorIndicationWhenIdle(b *bed) {
	u := b.attach()
	c := u.talk()
	c.exchange()
	u.goIdle()
	u.gnb.send(u.uplink.addr, gtpu.NewErrorIndication(u.downlink.teid, u.gnb.addr, gtpu.Port))
	u.upf().awaitAnsweredReports(1)
	held := c.sendDown(100)
	u.answerPaging(u.awaitPaging())
	c.expectDown(held)
	c.exchange()
}

// flowAddedWhileBuffering checks that a buffered packet leaves under the FAR that buffered it, although
// the new rule matches it.
func flowAddedWhileBuffering(b *bed) {
	u := b.attach()
	f := dedicatedFlow(1)
	c := u.talk()
	c.server = f.server
	u.goIdle()
	held := c.sendDown(100)
	paging := u.awaitPaging()
	b.driver.addFlow(u, f)
	command := u.awaitModification()
	u.answerPaging(paging)
	c.expectDown(held)
	u.acceptModification(command)
	u.talkOn(f).exchange()
	u.talk().exchange()
}
