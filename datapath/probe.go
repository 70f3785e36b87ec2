package datapath

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"hopon/internal/gtpu"
	"hopon/internal/packets"
	"hopon/internal/session"
)

// frameFor works out how a described packet would arrive: in the tunnel that it names, in that of
// the UE that it is from, or else from N6.
func (d *Datapath) frameFor(p packets.Probe) ([]byte, error) {
	sender, _, err := d.holderOf(p.Source, p.Instance)
	switch {
	case p.TEID != nil:
		return d.tunnelled(p, *p.TEID)
	case err != nil:
		return nil, err
	case sender != nil:
		teid, ok := uplinkTEID(sender.rules, p.QFI)
		if !ok {
			return nil, packets.Refuse("session %#x has %v, but no uplink tunnel: give the TEID that the packet arrives with", sender.rules.SEID, p.Source)
		}
		return d.tunnelled(p, teid)
	}
	receiver, instance, err := d.holderOf(p.Destination, p.Instance)
	switch inPool := slices.ContainsFunc(d.cfg.Pools, func(pool netip.Prefix) bool { return pool.Contains(p.Source) }); {
	case err != nil:
		return nil, err
	case inPool && receiver == nil || p.QFI != nil || p.Peer.IsValid():
		return nil, packets.Refuse("no session has %v, so its tunnel is not known: see `upf sessions`, or give the TEID that the packet arrives with", p.Source)
	}
	return forLoop(frameOf(p.Packet), instance, 0), nil
}

// holderOf returns the session that has an address, or nil, and its instance. An empty name is any instance.
func (d *Datapath) holderOf(a netip.Addr, name string) (holder *installed, instance uint8, err error) {
	instance, mapped := d.instances.numbers[strings.ToLower(name)]
	if name != "" && !mapped && !strings.EqualFold(name, "default") {
		return nil, 0, packets.Refuse("the UPF has no data network named %q: give one of its --network-instance names, or default", name)
	}
	for i := range uint8(len(d.instances.all)) {
		if name != "" && i != instance {
			continue
		}
		host := lookupKey{prefix: netip.PrefixFrom(a, a.BitLen()), instance: i}
		_, s := d.findEntry(host)
		if s == nil {
			s = d.enclosing(host)
		}
		if s != nil && holder != nil && s != holder {
			return nil, 0, packets.Refuse("sessions %#x and %#x both have %v: give the Network Instance", holder.rules.SEID, s.rules.SEID, a)
		}
		if s != nil {
			holder, instance = s, i
		}
	}
	return holder, instance, nil
}

// uplinkTEID picks the tunnel of a flow or, where that does not decide, of the default one: the last in precedence.
func uplinkTEID(rules *session.Session, qfi *uint8) (uint32, bool) {
	pdrs := slices.DeleteFunc(slices.Clone(rules.PDRs), func(p session.PDR) bool { return p.Source != session.Access || !p.Local.IsValid() })
	if len(pdrs) == 0 {
		return 0, false
	}
	named := func(p session.PDR) int { return way(qfi != nil && p.QFIs>>*qfi&1 != 0) }
	return slices.MaxFunc(pdrs, func(a, b session.PDR) int {
		return cmp.Or(cmp.Compare(named(a), named(b)), cmp.Compare(a.Precedence, b.Precedence), cmp.Compare(a.ID, b.ID))
	}).Local.TEID, true
}

func (d *Datapath) tunnelled(p packets.Probe, teid uint32) ([]byte, error) {
	peers := []netip.Addr{p.Peer}
	if !p.Peer.IsValid() {
		// Only hop-on looks at the sender.
		node := d.nodeAt(teid)
		peers = []netip.Addr{node.V4, node.V6, netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	}
	m := gtpu.Message{Type: gtpu.GPDU, TEID: teid, Payload: p.Packet}
	if p.QFI != nil {
		m.Extensions = []gtpu.Extension{gtpu.Container(true, *p.QFI)}
	}
	for _, peer := range peers {
		if own := d.tunnelSlotFor(peer); peer.IsValid() && slices.Contains(d.tunnelSlots[family(peer)][:], own) {
			g := datagram{from: netip.AddrPortFrom(peer, gtpu.Port), to: netip.AddrPortFrom(own, gtpu.Port), payload: m.Append(nil)}
			return forLoop(g.frame(), 0, 0), nil
		}
	}
	return nil, packets.Refuse("the UPF has no GTP-U address that the peer could send to: see --n3, or give a peer of the other family")
}

// nodeAt returns the access node of the hop-on candidate that has a TEID, if one has.
func (d *Datapath) nodeAt(teid uint32) session.FTEID {
	_, s := d.findEntry(lookupKey{teid: teid})
	if s == nil || s.rules.HopOn == nil {
		return session.FTEID{}
	}
	for _, c := range s.rules.HopOn.Candidates {
		if c.Local.TEID == teid {
			return c.Remote
		}
	}
	return s.rules.HopOn.Own
}
