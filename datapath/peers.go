package datapath

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"hopon/datapath/internal/host"
	"hopon/internal/gtpu"
	"hopon/internal/session"
)

type peerKey struct {
	remote netip.Addr
	side   side
}

// A peer is the far end of some tunnels. They share its path, so a change of route or
// neighbour is one write, however many sessions there are.
type peer struct {
	peerKey
	number uint16
	users  int
	local  netip.Addr
	route  host.Route // zero if the kernel has none that XDP can follow

	prepared time.Time
}

func (d *Datapath) takePeer(key peerKey) (*peer, error) {
	if p := d.peers[key]; p != nil {
		p.users++
		return p, nil
	}
	number, ok := d.freePeers.Take(1)
	if !ok {
		return nil, fmt.Errorf("%w: the UPF has %d GTP-U peers: spread the RAN over more UPFs", session.ErrNoResources, maxPeers)
	}
	p := &peer{peerKey: key, number: uint16(number), users: 1}
	p.local, p.route = d.routeTo(key)
	if err := d.publish(p); err != nil {
		d.freePeers.Give(number, 1)
		return nil, err
	}
	d.peers[key] = p
	if p.route.MTU != 0 {
		d.publishRoom()
	}
	return p, nil
}

// prepare has the kernel resolve a peer's next hop before any user's packet needs it.
func (d *Datapath) prepare(p *peer) {
	if _, resolved := d.neighbours[p.route.NextHop]; !resolved && time.Since(p.prepared) > time.Second {
		p.prepared = time.Now()
		d.signal(p.local, netip.AddrPortFrom(p.remote, gtpu.Port), gtpu.NewEchoRequest(d.echo.sequence))
	}
}

// releasePeer runs when no packet can use the caller's reference any more.
func (d *Datapath) releasePeer(p *peer) {
	p.users--
	if p.users > 0 {
		return
	}
	_, cell := d.lookupEntry(d.peerEntry(p))
	d.setEntry(d.peerEntry(p), 0, 0)
	d.freeCells.Give(cell, 1)
	d.freePeers.Give(uint32(p.number), 1)
	delete(d.peers, p.peerKey)
}

func (d *Datapath) peerEntry(p *peer) uint32 { return d.layout.firstPeer + uint32(p.number) }

// routeTo also picks the source address.
func (d *Datapath) routeTo(key peerKey) (netip.Addr, host.Route) {
	all := d.ports.Load()
	route, _ := d.host.Route(all.source(key.side, key.remote, 0), key.remote)
	return all.source(key.side, key.remote, route.Link), route
}

// pathTo builds a peer's outer header from what is known of the host.
func (d *Datapath) pathTo(p *peer) bpfPath {
	path, all := bpfPath{Mtu: uint16(maxFrame - ethernetSize)}, d.ports.Load()
	if !p.local.IsValid() {
		p.local = p.remote // its side has lost that family, so nothing can be sent
	}
	header := frameOf(appendIP(nil, p.local, p.remote, 0))
	mac, resolved := d.neighbours[p.route.NextHop]
	if out := all.byIndex(p.route.Link); resolved && out != nil && out.egress != 0 {
		path.Ifindex, path.Marks, path.Mtu = uint32(out.egress), uint16(out.tag), uint16(min(out.mtu(), cmp.Or(p.route.MTU, maxFrame)))
		copy(header[copy(header, mac[:]):], out.link.Attrs().HardwareAddr)
	} else if all.isTunnelAddress(p.remote) {
		// Two sessions of this UPF are chained, as an S-GW-U and a PGW-U may be.
		header = frameOf(appendIP(nil, p.local, d.tunnelSlotFor(p.remote), 0))
		path.Ifindex, header[0] = uint32(d.instances.all[0].veth.outer.Attrs().Index), 2
	}
	if ip := header[ethernetSize:]; p.remote.Is4() {
		clear(ip[2:4]) // XDP adds the length
		sum := uint32(0)
		for i := 0; i < ipv4Size; i += 2 {
			sum += uint32(binary.NativeEndian.Uint16(ip[i:]))
		}
		path.Sum = uint16(sum % 0xffff)
	}
	if d.failed[p.remote].IsValid() {
		path.Marks |= uint16(bpfPathMarkPATH_FAILED)
	}
	copy(path.Header[:], header)
	return path
}

// publish switches a peer to a new path, if that differs.
func (d *Datapath) publish(p *peer) error {
	path := d.pathTo(p)
	_, old := d.lookupEntry(d.peerEntry(p))
	if old != 0 && *view[bpfPath](d.tables, old) == path {
		return nil
	}
	cell, err := d.takeCells(1)
	if err != nil {
		return err
	}
	*view[bpfPath](d.tables, cell) = path
	d.setEntry(d.peerEntry(p), 0, cell)
	if old != 0 {
		d.afterGrace(func() { d.freeCells.Give(old, 1) })
	}
	return nil
}

// republish has the next reconciliation try again if there is no room now.
func (d *Datapath) republish(p *peer) {
	if err := d.publish(p); err != nil {
		d.warnOf(err, "cannot update the path to a GTP-U peer")
		nudge(d.hostChanged)
	}
}
