package datapath

import (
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
	side   *side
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
	if p.users--; p.users > 0 {
		return
	}
	_, cell := d.door(d.peerDoor(p))
	d.setDoor(d.peerDoor(p), 0, 0)
	d.freeCells.Give(cell, 1)
	d.freePeers.Give(uint32(p.number), 1)
	delete(d.peers, p.peerKey)
}

func (d *Datapath) peerDoor(p *peer) uint32 { return d.layout.firstPeer + uint32(p.number) }

// routeTo also picks the source address. The SMF need not say whether a tunnel is N3 or
// N9, so where the route leaves by the other one's port, that decides.
func (d *Datapath) routeTo(key peerKey) (netip.Addr, host.Route) {
	local := key.side.address(key.remote.Is6())
	route, _ := d.host.Route(local, key.remote)
	for _, other := range []*side{&d.ports.n3, &d.ports.n9} {
		a := other.address(key.remote.Is6())
		if key.side != &d.ports.cp && route.Link == other.port.index() && other.port != key.side.port && a.IsValid() {
			local = a
		}
	}
	return local, route
}

// pathTo builds a peer's outer header from what is known of the host.
func (d *Datapath) pathTo(p *peer) bpfPath {
	path := bpfPath{Mtu: uint16(maxFrame - ethernetSize)}
	header := frameOf(appendIP(nil, p.local, p.remote, 0))
	link, isPort := d.links[p.route.Link]
	if mac, resolved := d.neighbours[p.route.NextHop]; resolved && isPort {
		path.Ifindex, path.Mtu = uint32(p.route.Link), uint16(min(link.mtu, int(path.Mtu)))
		if p.route.MTU != 0 {
			path.Mtu = uint16(min(p.route.MTU, int(path.Mtu)))
		}
		copy(header, mac[:])
		copy(header[len(mac):], link.mac[:])
	} else if d.ports.isTunnelAddress(p.remote) {
		// Two sessions of this UPF are chained, as an S-GW-U and a PGW-U may be.
		path.Ifindex, header[0] = uint32(d.loop.outer.Attrs().Index), 2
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
		path.Failed = 1
	}
	copy(path.Header[:], header)
	return path
}

// publish switches a peer to a new path, if that differs.
func (d *Datapath) publish(p *peer) error {
	path := d.pathTo(p)
	_, old := d.door(d.peerDoor(p))
	if old != 0 && *view[bpfPath](d.tables, old) == path {
		return nil
	}
	cell, err := d.takeCells(1)
	if err != nil {
		return err
	}
	*view[bpfPath](d.tables, cell) = path
	d.setDoor(d.peerDoor(p), 0, cell)
	if old != 0 {
		d.afterGrace(func() { d.freeCells.Give(old, 1) })
	}
	return nil
}

// republish has the next survey try again if there is no room now.
func (d *Datapath) republish(p *peer) {
	if err := d.publish(p); err != nil {
		d.warnOf(err, "cannot update the path to a GTP-U peer")
		nudge(d.hostChanged)
	}
}
