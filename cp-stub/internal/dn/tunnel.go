package dn

import (
	"context"
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/internal/gtpu"
)

// StartTunnelEnd lets the server receive steered uplink, which a UPF sends over N6 in GTP-U. It removes the tunnel
// header and hands the packet to the server's own IP stack. Replies are not tunnelled.
func (s *Server) StartTunnelEnd(node bus.Node, addr netip.Addr) error {
	conn, err := s.Host.ListenUDP(netip.AddrPortFrom(addr, gtpu.Port))
	if err != nil {
		return err
	}
	tun, err := s.Host.OpenTUN("steered")
	if err != nil {
		return err
	}
	node.Go(func(ctx context.Context) error {
		defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
		for buffer := make([]byte, 1<<16); ; {
			n, upf, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return tun.Close()
			}
			// What cannot be written is a lost packet, which the traffic steps notice.
			if m, _ := gtpu.Parse(buffer[:n]); m.Type == gtpu.GPDU {
				_, _ = tun.Write(m.Payload)
			} else if m.Type == gtpu.EchoRequest {
				_, _ = conn.WriteToUDPAddrPort(gtpu.NewEchoResponse(m).Append(nil), upf)
			}
		}
	})
	return nil
}
