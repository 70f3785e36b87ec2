package pfcp

import (
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
)

// onTEID has an uplink PDR on a tunnel that the SMF chose.
func onTEID(id uint16, teid uint32) *ie.IE {
	return createPDR(id, 1, pdi(access, ie.NewFTEID(1, teid, n3v4.AsSlice(), nil, 0)))
}

func TestANewSessionTakesWhatItsSMFGaveToLostOnes(t *testing.T) {
	simulate(t, func(r *rig) {
		route := createPDR(4, 2, pdi(core, ie.NewFramedRoute("198.18.0.0/24")))
		byAddress := r.establish(plainRules("10.0.0.1", createURR(1, 0))...)
		byTEID := r.establish(plainRules("10.0.0.2", onTEID(3, 5))...)
		byRoute := r.establish(plainRules("10.0.0.3", route)...)
		later := r.establish(plainRules("10.0.0.4", onTEID(3, 6))...)
		byAddress.up(100)
		r.pass(grace)
		r.dp.capacity = 4

		p := r.establish(plainRules("10.0.0.1", onTEID(3, 5), route)...)
		equal(t, "sessions", []bool{byAddress.exists(), byTEID.exists(), byRoute.exists(), later.exists()}, []bool{false, false, false, true})
		equal(t, "an older session's claim", later.try(onTEID(5, 5)).cause(), 73)
		equal(t, "a newer session's modification", p.try(onTEID(5, 6)).cause(), 73)
		r.pass(grace)
		r.associate()
		r.plain().modify(onTEID(5, 6))
		equal(t, "the session whose TEID a modification took", later.exists(), false)
		equal(t, "counted", r.metric("hopon_slice_releases_total", "replaced"), 4)
		r.pass(round)
		r.expect()
	})
}

func TestARefusedRequestEndsNoSession(t *testing.T) {
	simulate(t, func(r *rig) {
		other := r.newSMF("192.0.2.11:8805")
		other.associate()
		other.establish(plainRules("10.0.0.2", onTEID(3, 5))...)
		lost := r.establish(plainRules("10.0.0.1")...)
		for range 20 { // the datapath may meet the two conflicts in either order
			equal(t, "cause", r.exchange(r.establishment(plainRules("10.0.0.1", onTEID(3, 5))...)).cause(), 73)
		}
		lost.modify()
	})
}

func TestWhatIsNoProofThatASessionIsLost(t *testing.T) {
	simulate(t, func(r *rig) {
		chosen := r.establish(createPDR(1, 1, pdi(access, choose)), createPDR(2, 1, pdi(core, ie.New(ie.UEIPAddress, []byte{0x10}))), createFAR(1, drop))
		internet := r.establish(plainRules("10.0.0.1")...)
		for name, ies := range map[string][]*ie.IE{
			"an address that the UPF chose": plainRules(chosen.rules().Allocated.V4.String()),
			"a TEID that the UPF chose":     plainRules("10.0.0.2", onTEID(3, chosen.rules().PDR(1).Local.TEID)),
			"the address in another DNN":    plainRules("10.0.0.1", ie.NewAPNDNN("ims")),
		} {
			equal(t, name, r.exchange(r.establishment(ies...)).cause(), 73)
		}
		chosen.modify()
		internet.modify()
	})
}

func TestUplinkAndDownlinkInSessionsOfTheirOwn(t *testing.T) {
	rules := plainRules("10.0.0.1")
	up, down := []*ie.IE{rules[0], rules[2]}, []*ie.IE{rules[1], rules[3]}
	for _, order := range [][2][]*ie.IE{{up, down}, {down, up}} {
		simulate(t, func(r *rig) {
			first, second := r.establish(order[0]...), r.establish(order[1]...)
			r.restart(0)
			first.modify()
			second.modify()

			other := r.newSMF("192.0.2.11:8805")
			other.associate()
			other.establish(plainRules("10.0.0.2")...)
			for _, p := range []*pdu{first, second} {
				equal(t, "cause for another SMF's address", p.try(createPDR(9, p.rules().FARs[0].ID, pdi(uint8(p.rules().PDRs[0].Source), ueIP("10.0.0.2")))).cause(), 73)
			}
		})
	}
}

func TestALostSessionGivesUpItsIPv6Prefix(t *testing.T) {
	simulate(t, func(r *rig) {
		with := func(v6 string) *pdu {
			return r.establish(createPDR(1, 1, pdi(core, ie.NewUEIPAddress(1, "", v6, 0, 0))), createFAR(1, drop))
		}
		lost := with("cafe::2")
		r.pass(grace)
		r.associate()
		equal(t, "the new one's prefix", with("cafe::3").rules().PDR(1).UE.V6, prefix("cafe::3/64"))
		equal(t, "the lost one", lost.exists(), false)
	})
}
