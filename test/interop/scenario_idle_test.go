package interop_test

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
