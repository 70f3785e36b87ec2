package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
)

const (
	packetSize  = 128
	headersSize = 20 + 8
	uePort      = 5000
)

// exchangePackets has each session carry a packet to the server, and one back.
func (s *site) exchangePackets(numbers []int) error {
	for _, n := range numbers {
		ue, payload := netip.AddrPortFrom(ueOf(n), uePort), fmt.Appendf(nil, "%*d", packetSize-headersSize, n)
		if err := errors.Join(s.sendUp(s.sessions[n], ue, payload), s.sendDown(s.sessions[n], ue, payload)); err != nil {
			return fmt.Errorf("session %d: %w", n, err)
		}
	}
	return nil
}

func (s *site) sendUp(through session, ue netip.AddrPort, payload []byte) error {
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: ue.Addr().AsSlice(), DstIP: server.Addr().AsSlice()}
	udp, packet := &layers.UDP{SrcPort: uePort, DstPort: layers.UDPPort(server.Port())}, gopacket.NewSerializeBuffer()
	err := errors.Join(udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(payload)))
	if err != nil {
		return err
	}
	m := gtpu.Message{Type: gtpu.GPDU, TEID: through.uplink, Extensions: []gtpu.Extension{gtpu.Container(true, qfi)}, Payload: packet.Bytes()}
	if _, err := s.gnb.WriteToUDPAddrPort(m.Append(nil), n3); err != nil {
		return err
	}
	got, from, err := receive(s.server)
	if err != nil {
		return fmt.Errorf("no uplink: %w", err)
	} else if from != ue || !bytes.Equal(got, payload) {
		return fmt.Errorf("the server got %q from %v", got, from)
	}
	return nil
}

func (s *site) sendDown(through session, ue netip.AddrPort, payload []byte) error {
	if _, err := s.server.WriteToUDPAddrPort(payload, ue); err != nil {
		return err
	}
	for {
		got, _, err := receive(s.gnb)
		if err != nil {
			return fmt.Errorf("no downlink: %w", err)
		}
		m, err := gtpu.Parse(got)
		if err == nil && m.Type == gtpu.EchoRequest {
			continue
		}
		if err != nil || m.Type != gtpu.GPDU || m.TEID != through.downlink || !bytes.HasSuffix(m.Payload, payload) {
			return fmt.Errorf("the gNB got %x, and expected TEID %#x", got, through.downlink)
		}
		return nil
	}
}

func receive(conn *net.UDPConn) ([]byte, netip.AddrPort, error) {
	buffer := make([]byte, 2*packetSize)
	if err := conn.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return nil, netip.AddrPort{}, err
	}
	n, from, err := conn.ReadFromUDPAddrPort(buffer)
	return buffer[:max(n, 0)], from, err
}
