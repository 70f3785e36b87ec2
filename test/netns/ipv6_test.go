package netns_test

import (
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

func TestN4OverIPv6(t *testing.T) {
	b := wireBed(t)
	b.run(bedFlags("--n4", n4Addr6.String())...)
	b.associateFrom(smfAddr6, n4Addr6)
	equal(t, "the Node ID", payloadOf(b.smf.association.Response, ie.NodeID), ie.NewNodeID("", n4Addr6.String(), "").Payload)
	u := b.attach()
	equal(t, "the F-SEID", payloadOf(u.response, ie.FSEID), ie.NewFSEID(u.session.RemoteSEID(), nil, n4Addr6.AsSlice()).Payload)
	u.exchange(1, 1)
	u.setDownlink(idle)
	b.n6.send(u.down())
	u.report(reportDLDR)
	u.release()
	b.awaitMetric("hopon_sessions", 0)
}

// A phone picks its own interface identifier, and other UPFs lose its traffic.
func TestIPv6UEOwnsItsWholePrefixAndNoMore(t *testing.T) {
	b := newBed(t)
	u := b.plan().at(addr("10.45.0.1"), addr("2001:db8:45:7::1")).establish()
	for _, outside := range []string{"2001:db8:45:6:ffff:ffff:ffff:ffff", "2001:db8:45:8::1"} {
		u.send(flowOf(addr(outside)).up())
		b.n6.send(flowOf(addr(outside)).down())
	}
	for _, inside := range []string{"2001:db8:45:7::2", "2001:db8:45:7:1234:56ff:fe78:9abc", "2001:db8:45:7:ffff:ffff:ffff:ffff"} {
		u.flow = flowOf(addr(inside))
		u.exchange(1, 1)
	}
	b.expectDrops(drops{"wrong_ue_address": 2, "no_session": 2})
}

// A UE's Router Solicitation goes unanswered, so it never forms a global address. The rules are Open5GS's.
func TestRouterSolicitationAndAdvertisementGoByWayOfTheSMF(t *testing.T) {
	t.Parallel()
	t.Run("on N3's network", func(t *testing.T) {
		b := newBed(t)
		check(t, b.ran.AddRoute(lab.Route{To: netip.PrefixFrom(n4Addr, 32), Via: n3Addr}))
		b.solicitRouter(newEndpoint(t, b.ran, otherGNBAddr))
	})
	t.Run("on N4 alone", func(t *testing.T) {
		b := newBed(t)
		check(t, b.cp.AddRoute(lab.Route{To: netip.PrefixFrom(n3Addr, 32), Via: n4Addr}))
		b.solicitRouter(newEndpoint(t, b.cp, smfAddr))
	})
}

func (b *bed) solicitRouter(control *endpoint) {
	const toSMF, fromSMF, smfTEID = 3, 4, 0x400
	u := b.plan()
	u.PDRs = append(u.PDRs,
		smfclient.PDR{ID: toSMF, Precedence: 1, Source: smfclient.Access, Choose: smfclient.IPv4, ChooseID: 1, FAR: toSMF,
			Filters: []string{"permit out 58 from ff02::2/128 to assigned"}},
		smfclient.PDR{ID: fromSMF, Precedence: 255, Source: smfclient.CPFunction, Choose: smfclient.IPv4, FAR: downlinkRule})
	u.FARs = append(u.FARs, smfclient.FAR{ID: toSMF, Action: smfclient.Forward, Destination: smfclient.CPFunction, Tunnel: control.tunnel(smfTEID)})
	tunnel := u.establish().response.Created(fromSMF)

	solicitation := discovery(addr("fe80::2"), addr("ff02::2"), layers.ICMPv6TypeRouterSolicitation, &layers.ICMPv6RouterSolicitation{})
	u.send(solicitation)
	control.expect(smfTEID, solicitation)
	advertisement := discovery(addr("fe80::1"), addr("fe80::2"), layers.ICMPv6TypeRouterAdvertisement, &layers.ICMPv6RouterAdvertisement{RouterLifetime: 600})
	control.send(tunnel, advertisement)
	settle(func() bool { return u.traffic().Downlink.Packets > 0 || b.drops().total() > 0 })
	b.expectDrops(nil)
	b.gnb.expect(u.teid, advertisement, gtpu.Container(false, defaultQFI))

	// A link-local source is let through for the SMF alone.
	u.send(flowOf(addr("fe80::2")).up())
	u.passUp(flowOf(u.v6).up())
	b.expectDrops(drops{"wrong_ue_address": 1})
}

// discovery returns a Neighbour Discovery packet, which is valid only with a Hop Limit of 255.
func discovery(from, to netip.Addr, kind uint8, body gopacket.SerializableLayer) packet {
	ip, icmp := ipHeader(from, to, layers.IPProtocolICMPv6), &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // It fails only for what is not IP.
	return packet(serialise(ip, icmp, body)).withTTL(255)
}
