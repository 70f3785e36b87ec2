package interop_test

import "maps"

// A bill is what a scenario has carried for a UE, by rating group.
type bill map[int]volume

// carry sends one packet of each size, and adds them to the bill.
func (due bill) carry(c conversation, ratingGroup, uplink, downlink int) {
	c.ue.bed.t.Helper()
	c.up(uplink)
	c.down(downlink)
	due[ratingGroup] = volume{due[ratingGroup].uplink + uplink, due[ratingGroup].downlink + downlink}
}

// expectCharged waits until the charging system has exactly the bill.
func (b *bed) expectCharged(u *ue, due bill) {
	b.t.Helper()
	system := b.driver.(charger)
	if !b.settle(func() bool { return maps.Equal(system.charged(u), due) }) {
		b.t.Fatalf("%s was charged %v, want %v", u.supi, system.charged(u), due)
	}
}

// offlineCharging carries enough to pass a reporting threshold, and leaves the rest for the deletion.
func offlineCharging(b *bed) {
	u := b.attach()
	f := b.plan.flows[0]
	due := bill{}
	for i := range 12 {
		due.carry(u.talk(), defaultRatingGroup, 301+i, 1301+i)
	}
	due.carry(u.talkOn(f), f.ratingGroup, 77, 555)
	b.eventually("usage to be charged in mid-session", func() bool { return b.driver.(charger).charged(u)[defaultRatingGroup].downlink > 0 })
	u.release()
	b.expectCharged(u, due)
}

// chargingOfManyFlows has many rating groups reported at once: when the UE goes idle, and at the deletion.
func chargingOfManyFlows(b *bed) {
	u := b.attach()
	due := bill{}
	carryOnEach := func() {
		due.carry(u.talk(), defaultRatingGroup, 100, 200)
		for _, f := range b.plan.flows {
			due.carry(u.talkOn(f), f.ratingGroup, 100+f.id, 200+f.id)
		}
	}
	carryOnEach()
	u.goIdle()
	b.expectCharged(u, due)
	u.requestService()
	carryOnEach()
	u.release()
	b.expectCharged(u, due)
}

// onlineCharging spends a UE's credit, finds it cut off, and gives it more.
func onlineCharging(b *bed) {
	u := b.attach()
	c := u.talk()
	// The first packet is reported as the start of traffic, and the SMF answers once it has installed the grant.
	const first = 100
	c.up(first)
	u.upf().awaitAnsweredReports(1)
	due := bill{defaultRatingGroup: {uplink: first}}
	for range b.plan.quota / 1000 {
		due.carry(c, defaultRatingGroup, 400, 600)
	}
	u.upf().awaitAnsweredReports(2)
	b.expectCharged(u, due)
	c.sendUp(100)
	c.sendDown(100)
	u.upf().awaitDrops("quota", 2)
	b.driver.(onlineCharger).recharge(u)
	due.carry(c, defaultRatingGroup, 400, 600)
	u.release()
	b.expectCharged(u, due)
}
