package smf

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// Rule IDs stay the same as a path changes. An uplink PDR and its FAR have the same one.
const (
	uplinkID       = 1
	downlinkID     = 2
	localID        = 3    // routed flows that leave by this UPF's N6
	defaultRouteID = 4    // all else, on its way to the anchor
	exitStep       = 10   // times an exit's index, and added to uplinkID and downlinkID
	steeredID      = 1000 // plus a server's index
	qerID          = 1
	urrID          = 1
)

// A CHOOSE ID gives several PDRs one F-TEID, for the life of the session. A bearer's is its EBI.
const (
	n3ChooseID   = 1  // alternates with 2 at each return from 4G, to get a new F-TEID
	exitChooseID = 16 // plus an exit's index
)

// downlinkFAR is that FAR's place in a leg's rules.
const downlinkFAR = 0

// The lowest precedence wins. Routes add the index of their exit or server.
const (
	exitPrecedence         = 100
	steeredPrecedence      = 200
	localPrecedence        = 300
	defaultRoutePrecedence = 900
	n6Precedence           = 1000
)

// steeringTEID is on every tunnel to a server, which tells UEs apart by their addresses.
const steeringTEID = 1

// A draft is a leg's rules, and where to note each F-TEID that the UPF is asked to choose.
type draft struct {
	smfclient.Rules
	chosen map[int]*msg.Tunnel // by index in PDRs
	c      *session
	l      *leg
	split  bool // each flow has rules of its own
}

// derive returns the rules that a leg should have under the session's plan. A packet may cross two UPFs, and must
// be counted and policed only once. So the URR is on the PDRs at N6, and the AMBR on the UPF that faces the RAN.
func (s *SMF) derive(c *session, l *leg, ready readySet) *draft {
	p, dnn := c.view(l.upf), c.subscription.DNN
	d := &draft{chosen: map[int]*msg.Tunnel{}, c: c, l: l}
	d.FARs = []smfclient.FAR{downlinkFAR: c.downlink(l, p, ready)}
	d.FARs[downlinkFAR].ID, d.FARs[downlinkFAR].Destination = downlinkID, smfclient.Access
	if l.upf == p.access {
		s.applyMICO(c, &d.FARs[downlinkFAR])
	}
	d.URRs = []smfclient.URR{{ID: urrID}}
	d.QERs = []smfclient.QER{{ID: qerID, QFI: c.subscription.QFI}}
	if l.upf.Role == topology.SGWU {
		return d.sgwRules()
	}
	if c.relay != nil {
		return d.relayRules(c.relay)
	}
	if l.upf == p.access && (len(c.subscription.Flows) > 0 || len(s.topology.ENBs) > 0) {
		s.splitFlows(d)
	}
	d.toN6(uplinkID, n6Precedence, nil, msg.Tunnel{})
	d.add(smfclient.PDR{ID: downlinkID, Precedence: n6Precedence, Source: smfclient.Core, Network: dnn, FAR: downlinkID, URRs: []uint32{urrID}}, nil)

	filters := func(exit *upf, server func(string) bool) (all []string) {
		for _, r := range p.routes {
			if r.exit == exit && server(r.server) {
				all = append(all, r.filter)
			}
		}
		return all
	}
	for i, server := range s.topology.Servers {
		if steered := filters(l.upf, func(name string) bool { return name == server.Name }); steered != nil {
			d.toN6(uint16(steeredID+i), uint32(steeredPrecedence+i), steered, msg.Tunnel{Addr: s.TunnelEnds[server.Name], TEID: steeringTEID})
		}
	}
	if l.upf != p.access {
		return d
	}

	d.QERs[0].UplinkKbps, d.QERs[0].DownlinkKbps = uint64(c.subscription.AMBR.Uplink), uint64(c.subscription.AMBR.Downlink)
	if local := filters(l.upf, func(name string) bool { return name == "" }); local != nil && l.upf != c.anchor {
		d.toN6(localID, localPrecedence, local, msg.Tunnel{})
	}
	for _, exit := range c.exits(p) {
		base, precedence := exitStep*exit.index, uint32(exitPrecedence+exit.index)
		d.add(smfclient.PDR{ID: base + downlinkID, Precedence: precedence, Source: smfclient.Core, FAR: downlinkID}, l.downlinkFrom(exit))
		if routed := filters(exit, func(string) bool { return true }); routed != nil {
			d.toN9(base+uplinkID, precedence, routed, c.leg(exit))
		}
		if exit == c.anchor {
			d.toN9(defaultRouteID, defaultRoutePrecedence, nil, c.leg(exit))
		}
	}
	return d
}

// downlink returns what a leg does with downlink.
func (c *session) downlink(l *leg, p *path, ready readySet) smfclient.FAR {
	if l.upf != p.access {
		if back := *c.leg(p.access).downlinkFrom(l.upf); back.IsValid() {
			return smfclient.FAR{Action: smfclient.Forward, Tunnel: back}
		}
		return smfclient.FAR{Action: smfclient.Buffer}
	}
	if c.onEPS {
		return c.bearers[0].downlinkFAR(downlinkID)
	}
	ran := c.ran
	if p == c.next {
		ran = c.serving
	}
	switch {
	case c.state == msg.Suspended:
		return smfclient.FAR{Action: smfclient.Drop}
	case c.state == msg.Deactivated:
		return smfclient.FAR{Action: smfclient.Buffer | smfclient.Notify}
	case c.pinned && !ran.IsValid():
	case p.hasReadyTunnels() && l.n4 == nil && ready.leadsTo(ran):
		// An establishment cannot name a candidate's tunnel in its FAR. The Update FAR of sync's second pass does.
		return smfclient.FAR{Action: smfclient.Forward}
	case p.hasReadyTunnels() || ran.IsValid():
		return smfclient.FAR{Action: smfclient.Forward, Tunnel: ran} // With no tunnel, packets wait for the first hop.
	}
	return smfclient.FAR{Action: smfclient.Buffer}
}

func (d *draft) toN6(id uint16, precedence uint32, filters []string, server msg.Tunnel) {
	d.add(smfclient.PDR{ID: id, Precedence: precedence, Source: smfclient.Access, Filters: filters, FAR: uint32(id), URRs: []uint32{urrID}}, &d.l.uplink)
	d.FARs = append(d.FARs, smfclient.FAR{ID: uint32(id), Action: smfclient.Forward, Destination: smfclient.Core, Network: d.c.subscription.DNN, Tunnel: server})
}

// toN9 adds the uplink rules towards another UPF's leg. It adds none until that leg is established, since its
// F-TEID is not known before.
func (d *draft) toN9(id uint16, precedence uint32, filters []string, far *leg) {
	if far.n4 != nil {
		d.add(smfclient.PDR{ID: id, Precedence: precedence, Source: smfclient.Access, Filters: filters, FAR: uint32(id)}, &d.l.uplink)
		d.FARs = append(d.FARs, smfclient.FAR{ID: uint32(id), Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: far.uplink})
	}
}

func (d *draft) add(pdr smfclient.PDR, arrival *msg.Tunnel) {
	pdr.UE, pdr.QERs = d.c.addresses, []uint32{qerID}
	if pdr.UE == nil {
		pdr.ChooseUE = families[d.c.subscription.Type]
	}
	switch {
	case d.split:
		d.addPerFlow(pdr, arrival)
	case arrival == &d.l.uplink:
		d.tunnelled(pdr, arrival, d.l.chooseID)
	default:
		d.tunnelled(pdr, arrival, 0)
	}
}

// tunnelled adds a PDR as it is, but for the F-TEID at which its packets arrive, if there is one.
func (d *draft) tunnelled(pdr smfclient.PDR, arrival *msg.Tunnel, chooseID uint8) {
	if arrival != nil {
		pdr.Tunnel = *arrival
		if !arrival.IsValid() {
			pdr.Choose, pdr.ChooseID, d.chosen[len(d.PDRs)] = d.l.upf.family(), chooseID, arrival
		}
	}
	d.PDRs = append(d.PDRs, pdr)
}

// learn writes what the UPF chose into the session and the rules.
func (d *draft) learn(c *session, response smfclient.Message) error {
	if c.addresses == nil && c.relay == nil {
		c.addresses = usable(response.CreatedAddresses())
		if c.addresses == nil {
			return fmt.Errorf(`chose no UE address: set "ue-addresses: smf" for %s`, d.l.upf.Name)
		}
		for i := range d.PDRs {
			d.PDRs[i].UE, d.PDRs[i].ChooseUE = c.addresses, 0
		}
	}
	for i, tunnel := range d.chosen {
		pdr := &d.PDRs[i]
		*tunnel = response.Created(pdr.ID)
		if !tunnel.IsValid() {
			return fmt.Errorf(`chose no F-TEID for PDR %d: set "f-teids: smf" for %s`, pdr.ID, d.l.upf.Name)
		}
		pdr.Tunnel, pdr.Choose, pdr.ChooseID = *tunnel, 0, 0
	}
	return nil
}

// usable turns an IPv6 address that is only a /64 prefix, with an interface ID of zero, into ::1 of that prefix, so
// that the UE can use it.
func usable(addrs []netip.Addr) []netip.Addr {
	if i := slices.IndexFunc(addrs, netip.Addr.Is6); i >= 0 && netip.PrefixFrom(addrs[i], 64).Masked().Addr() == addrs[i] {
		addrs[i] = addrs[i].Next()
	}
	return addrs
}

var families = map[topology.SessionType]smfclient.Family{
	topology.IPv4: smfclient.IPv4, topology.IPv6: smfclient.IPv6, topology.IPv4v6: smfclient.IPv4 | smfclient.IPv6,
}

func pdnType(kind topology.SessionType) *ie.IE {
	return ie.NewPDNType(map[topology.SessionType]uint8{
		topology.IPv4: ie.PDNTypeIPv4, topology.IPv6: ie.PDNTypeIPv6, topology.IPv4v6: ie.PDNTypeIPv4v6,
	}[kind])
}
