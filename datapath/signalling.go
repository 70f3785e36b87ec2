package datapath

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// serveGTPU reads what XDP left to the kernel: signalling, and G-PDUs that were fragmented,
// had IP options or came over loopback.
func (d *Datapath) serveGTPU(ctx context.Context, conn *net.UDPConn) error {
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	defer context.AfterFunc(ctx, func() { _ = conn.SetReadDeadline(time.Now()) })()
	payload, control := make([]byte, 1<<16), make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
	for {
		n, controlSize, _, from, err := conn.ReadMsgUDPAddrPort(payload, control)
		if ctx.Err() != nil || errors.Is(err, net.ErrClosed) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("read GTP-U on %v: %w", local, err)
		}
		all, link := d.ports.Load(), arrivalLink(control[:controlSize])
		if slices.ContainsFunc(d.instances.all, func(in *instance) bool { return in.veth.outer.Attrs().Index == link }) {
			d.countDrop(bpfDropReasonDROP_LOCAL_DESTINATION) // from a UE that may reach this address
			continue
		}
		p := all.byIndex(link)
		g := datagram{from: from, to: netip.AddrPortFrom(local, gtpu.Port), payload: payload[:n]}
		d.handleGTPU(g, p != nil && p.tunnel && all.isTunnelAddress(local))
	}
}

// isFromCP reports whether a message is one that an SMF may send by any interface: an Echo,
// or a G-PDU for a tunnel from the CP function.
func (d *Datapath) isFromCP(m gtpu.Message, from netip.Addr) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if m.Type != gtpu.GPDU {
		return m.Type == gtpu.EchoResponse || m.Type == gtpu.EchoRequest && d.peers[peerKey{from, sideCP}] != nil
	}
	_, s := d.findEntry(lookupKey{teid: m.TEID})
	if s == nil {
		return false
	}
	pdrs := s.rules.OnTunnel(m.TEID)
	return len(pdrs) > 0 && !slices.ContainsFunc(pdrs, func(p *session.PDR) bool { return p.Source != session.CPFunction })
}

func (d *Datapath) handleGTPU(g datagram, onTunnelPort bool) {
	// No node has an IPv4-mapped address on the wire (RFC 4291 clause 2.5.5.2), and an answer would leave by IPv4.
	m, err := gtpu.Parse(g.payload)
	if err != nil || g.from.Addr().Is4In6() {
		d.countDrop(bpfDropReasonDROP_MALFORMED)
		return
	}
	if !onTunnelPort && !d.isFromCP(m, g.from.Addr()) {
		d.countDrop(bpfDropReasonDROP_WRONG_INTERFACE)
		return
	}
	switch m.Type {
	case gtpu.GPDU, gtpu.EndMarker:
		d.reenter(forLoop(d.readdress(g).frame(), 0, 0))
	case gtpu.EchoRequest:
		d.signal(g.to.Addr(), g.from, gtpu.NewEchoResponse(m))
	case gtpu.EchoResponse:
		d.heardEcho(g.from.Addr(), m.Sequence)
	case gtpu.ErrorIndication:
		// Only the far end of a tunnel may declare it dead.
		if teid, named, err := m.UnknownTunnel(); err != nil || named != g.from.Addr() {
			d.countDrop(bpfDropReasonDROP_MALFORMED)
		} else {
			d.tunnelIsUnknown(remoteTunnel{named, teid})
		}
	default:
		d.countDrop(bpfDropReasonDROP_MALFORMED)
	}
}

// readdress moves a datagram to where XDP takes GTP-U, if it came to another address.
func (d *Datapath) readdress(g datagram) datagram {
	d.mu.Lock()
	defer d.mu.Unlock()
	to := d.tunnelSlotFor(g.to.Addr())
	if own := d.ports.Load().tunnelAddresses(); !slices.Contains(d.tunnelSlots[family(to)][:], to) && len(own) > 0 {
		to, g.from = own[0], netip.AddrPortFrom(own[0], gtpu.Port) // of the other family
	}
	g.to = netip.AddrPortFrom(to, gtpu.Port)
	return g
}

func (d *Datapath) signal(from netip.Addr, to netip.AddrPort, m gtpu.Message) {
	err := d.sockets.send(datagram{from: netip.AddrPortFrom(from, gtpu.Port), to: to, payload: m.Append(nil)})
	d.warnOf(err, "cannot send GTP-U signalling")
}

func (d *Datapath) tunnelIsUnknown(t remoteTunnel) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, index := range d.byTunnel {
		if slot, ok := index[t.key()]; ok {
			d.reportUnknownTunnel(d.at(slot), t)
		}
	}
}

func (d *Datapath) reportUnknownTunnel(s *installed, t remoteTunnel) {
	i := slices.IndexFunc(s.tunnels, func(u tunnel) bool { return u.remote() == t })
	if i < 0 {
		return
	}
	// A node that the UE has left may refuse the last packets. That must not stop the downlink.
	if !d.uses(s, s.tunnels[i]) && s.rules.HopOn.Service == session.NoService {
		return
	}
	remote := session.FTEID{TEID: t.teid, V4: t.peer}
	if t.peer.Is6() {
		remote = session.FTEID{TEID: t.teid, V6: t.peer}
	}
	d.raise(s, session.ErrorIndication{SEID: s.rules.SEID, Remote: remote})
}
