package netns_test

import (
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// Values of 3GPP Interface Type (TS 29.244 clause 8.2.118).
const (
	typeUnstated                                           = -1
	typeENBUplink, typeGatewayDownlink, typeGatewayUplink  = 9, 10, 28
	typeN3Forwarding, typeN9Forwarding                     = 14, 23
	forwardingRule, forwardingTEID, forwardedQFI, otherQFI = 5, 0x7100, 5, 6
)

// forwardingRules are a PDR and a FAR that pass on what one access node hands to another.
type forwardingRules struct {
	pdrType, farType int
	destination      smfclient.Interface
	qer              uint32 // or zero
	deleteContainer  bool
}

// forwardTo adds those rules, and returns the tunnel that they take packets from.
func (u *ue) forwardTo(target *endpoint, f forwardingRules) smfclient.Tunnel {
	u.t.Helper()
	typed := func(kind int, ies ...*ie.IE) []*ie.IE {
		if kind != typeUnstated {
			ies = append(ies, ie.NewTGPPInterfaceType(uint8(kind)))
		}
		return ies
	}
	removal := ie.NewOuterHeaderRemoval(0, 0)
	if f.deleteContainer {
		removal = ie.NewOuterHeaderRemoval(0, 1)
	}
	pdr := []*ie.IE{
		ie.NewPDRID(forwardingRule), ie.NewFARID(forwardingRule), removal,
		ie.NewPDI(typed(f.pdrType, ie.NewSourceInterface(ie.SrcInterfaceAccess), ie.New(ie.FTEID, []byte{5}))...),
	}
	if f.qer != 0 {
		pdr = append(pdr, ie.NewQERID(f.qer))
	}
	parameters := typed(f.farType, ie.NewDestinationInterface(uint8(f.destination)), target.tunnel(forwardingTEID).OuterHeaderCreation())
	far := ie.NewCreateFAR(ie.NewFARID(forwardingRule), ie.NewApplyAction(uint8(smfclient.Forward)), ie.NewForwardingParameters(parameters...))
	return u.update(ie.NewCreatePDR(pdr...), far).Created(forwardingRule)
}

func TestTheContainerOfEachKindOfForwarding(t *testing.T) {
	b := newBed(t)
	target := newEndpoint(t, b.ran, otherGNBAddr)
	pdcp := gtpu.Extension{Type: gtpu.ExtPDCP, Content: []byte{1, 2}}
	down, up := []gtpu.Extension{gtpu.Container(false, otherQFI), pdcp}, []gtpu.Extension{gtpu.Container(true, otherQFI)}
	for _, c := range []struct {
		name      string
		rules     forwardingRules
		sent, got []gtpu.Extension
	}{
		{"5GS, as Open5GS asks", forwardingRules{pdrType: typeGatewayUplink, farType: typeGatewayDownlink, qer: 2}, down, down},
		{"5GS, as free5GC asks", forwardingRules{pdrType: typeUnstated, farType: typeUnstated}, down, down},
		{"5GS, by way of another UPF", forwardingRules{pdrType: typeN3Forwarding, farType: typeN9Forwarding, destination: smfclient.Core, qer: 2}, down, down},
		{"5GS, uplink", forwardingRules{pdrType: typeGatewayUplink, farType: typeGatewayUplink, qer: 2}, up, up},
		{"5GS to EPS", forwardingRules{pdrType: typeN3Forwarding, farType: typeGatewayDownlink, qer: 2, deleteContainer: true}, down[:1], nil},
		{"EPS to 5GS", forwardingRules{pdrType: typeGatewayDownlink, farType: typeN3Forwarding, qer: 2}, nil, []gtpu.Extension{gtpu.Container(false, forwardedQFI)}},
		{"EPS to 5GS, by way of another UPF", forwardingRules{pdrType: typeGatewayDownlink, farType: typeN9Forwarding, destination: smfclient.Core, qer: 2},
			nil, []gtpu.Extension{gtpu.Container(false, forwardedQFI)}},
		{"EPS", forwardingRules{pdrType: typeGatewayUplink, farType: typeGatewayDownlink}, down[1:], down[1:]},
		{"EPS, uplink", forwardingRules{pdrType: typeGatewayUplink, farType: typeENBUplink, qer: 2}, nil, nil},
	} {
		t.Log(c.name)
		u := b.plan()
		u.QERs = append(u.QERs, smfclient.QER{ID: 2, QFI: forwardedQFI})
		p := u.down()
		b.gnb.send(u.establish().forwardTo(target, c.rules), p, c.sent...)
		target.expect(forwardingTEID, p, c.got...)
		u.exchange(1, 1)
	}
}

func TestUplinkThatIsTurnedRoundGetsADownlinkContainer(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	up, _ := u.addFlow(10, "permit out 17 from 192.0.2.9 to assigned")
	up.FAR = downlinkRule
	u.establish()
	p := u.to(addr("192.0.2.9"), discardPort).up()
	u.send(p)
	b.gnb.expect(u.teid, p, gtpu.Container(false, defaultQFI))
	u.exchange(1, 1)
}

func TestForwardedDownlinkHasTheDownlinksGateAndRate(t *testing.T) {
	b := newBed(t)
	target := newEndpoint(t, b.ran, otherGNBAddr)
	u := b.plan()
	u.QERs[0].UplinkClosed, u.QERs[0].UplinkKbps = true, 1
	into := u.establish().forwardTo(target, forwardingRules{pdrType: typeGatewayUplink, farType: typeGatewayDownlink, qer: 1})
	container := gtpu.Container(false, defaultQFI)
	for _, p := range several(window, u.down) {
		b.gnb.send(into, p, container)
		target.expect(forwardingTEID, p, container)
	}

	// It has paid on its way to the source gNB, so what the downlink owes is not held against it.
	u.QERs[0].DownlinkKbps = 1
	u.update()
	b.awaitDrop("rate_limit", func() { b.n6.send(several(8, u.down)...) })
	p := u.down()
	b.gnb.send(into, p, container)
	target.expect(forwardingTEID, p, container)
	before := b.drops()["rate_limit"]
	for range window {
		b.gnb.send(into, u.down(), container)
	}
	await(t, "whether forwarded downlink is policed", func() bool { return b.drops()["rate_limit"] > before+window/2 }, true)
}
