package recording

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
)

const pfcpPort = 8805

// A Decoder turns the frames that a UPF's host receives and sends into events. The recorder and
// the replay both use it, so that they leave out the same things.
type Decoder struct {
	upf       *UPF
	links     map[string]string // the links' names, by MAC address
	fragments *ip4defrag.IPv4Defragmenter
}

// NewDecoder needs the host to have the UPF's links.
func NewDecoder(upf *UPF, host *lab.Host) (*Decoder, error) {
	d := &Decoder{upf: upf, links: map[string]string{}, fragments: ip4defrag.NewIPv4Defragmenter()}
	for _, link := range upf.Links {
		found, err := host.Netlink.LinkByName(link.Name)
		if err != nil {
			return nil, fmt.Errorf("find %s of %s: %w", link.Name, host.Name, err)
		}
		d.links[string(found.Attrs().HardwareAddr)] = link.Name
	}
	return d, nil
}

// Decode returns nil for a frame that is another host's, or that has no bearing on sessions.
func (d *Decoder) Decode(frame []byte) (*Event, error) {
	decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	ethernet, ok := decoded.LinkLayer().(*layers.Ethernet)
	network := decoded.NetworkLayer()
	if !ok || network == nil {
		return nil, nil
	}
	e := &Event{Kind: Out, Link: d.links[string(ethernet.SrcMAC)]}
	if e.Link == "" {
		e = &Event{Kind: In, Link: d.links[string(ethernet.DstMAC)]}
	}
	packet := Packet(slices.Concat(network.LayerContents(), network.LayerPayload()))
	from, to := packet.Ends()
	if e.Link == "" || !from.IsGlobalUnicast() || !to.IsGlobalUnicast() {
		return nil, nil
	}
	if !d.upf.Owns(from) && !d.upf.Owns(to) {
		e.Packet = packet
		return e, nil
	}
	if ip, is4 := network.(*layers.IPv4); is4 {
		whole, err := d.fragments.DefragIPv4(ip)
		if whole == nil {
			return nil, err
		}
		packet = serialize(whole, gopacket.Payload(whole.Payload))
	}
	return decodeOwn(e, packet)
}

// decodeOwn reads a packet with an address of the UPF. Under NAT a user's packet has one too.
// Whatever is not UDP is the host's own business, such as Neighbour Discovery.
func decodeOwn(e *Event, packet Packet) (*Event, error) {
	d, payload, ok := packet.datagram()
	switch {
	case !ok:
		return nil, nil
	case d.from.Port() == pfcpPort || d.to.Port() == pfcpPort:
		e.From, e.To = d.from, d.to
		return decodePFCP(e, payload)
	case d.to.Port() == gtpu.Port:
		e.From, e.To = d.from, d.to
		return decodeGTPU(e, payload)
	}
	e.Packet = packet
	return e, nil
}

func decodePFCP(e *Event, payload []byte) (_ *Event, err error) {
	e.PFCP, err = parseMessage(payload)
	if err != nil {
		return nil, fmt.Errorf("PFCP from %v, %x: %w", e.From, payload, err)
	}
	// Node Reports come of GTP-U Echo, which runs on a timer and is left out too.
	if e.PFCP.Type == message.MsgTypeNodeReportRequest || e.PFCP.Type == message.MsgTypeNodeReportResponse {
		return nil, nil
	}
	if e.Kind == Out {
		e.PFCP.IEs = e.PFCP.IEs.Rewrite(func(i *IE) bool { return slices.Contains(essential, i.Type) })
	}
	return e, nil
}

func decodeGTPU(e *Event, payload []byte) (*Event, error) {
	m, err := gtpu.Parse(payload)
	if err != nil {
		return nil, fmt.Errorf("GTP-U from %v, %x: %w", e.From, payload, err)
	}
	if m.Type == gtpu.EchoRequest || m.Type == gtpu.EchoResponse {
		return nil, nil
	}
	if m.Type == gtpu.GPDU && len(m.Payload) > 0 {
		e.Packet, m.Payload = m.Payload, nil
	}
	// The source port is the sender's free choice (TS 29.281 clause 4.4.2.3).
	e.From = netip.AddrPortFrom(e.From.Addr(), gtpu.Port)
	m.Extensions = slices.DeleteFunc(m.Extensions, func(x gtpu.Extension) bool { return x.Type == gtpu.ExtUDPPort })
	e.GTPU = &m
	return e, nil
}
