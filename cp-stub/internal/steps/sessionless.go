package steps

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"time"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[sessionlessUEs]("crowd") }

const (
	bulkPort = 5003
	// bulkWindow bounds the packets in flight, to half of what a veth's ring holds.
	bulkWindow = 128
)

// sessionlessUEs is the step crowd, which puts many UEs on a sessionless service. They are only addresses, the last
// of its prefix, and have no devices. Each exchanges packets at one gNB, then sends from the next gNB, and must
// then be reached there.
type sessionlessUEs struct {
	Service string `yaml:"service,required" name:"service"`
	Peer    string `yaml:"peer,required" name:"server"`
	Count   int    `yaml:"count,required" range:"1 1048576"`
}

// A sessionlessRun is the state of a running sessionlessUEs step.
type sessionlessRun struct {
	size     int
	first    netip.Addr
	remote   netip.AddrPort
	server   *net.UDPConn
	gnbs     []string
	uplinks  []func([]byte)
	arrivals chan arrival
}

// An arrival is a UE's numbered packet at a gNB or the server.
type arrival struct {
	number int
	ue     netip.Addr
	at     string
}

func (c *sessionlessUEs) Run(ctx context.Context, r *scenario.Run) error {
	t, err := c.prepare(r)
	if err != nil {
		return err
	}
	defer closeWith(ctx, t.server)()
	go t.listen(c.Peer)
	cell := func(number, moves int) int { return (number + moves) % len(t.gnbs) }
	for moves := range 2 {
		start := time.Now()
		err := t.round(ctx, func(n int) error {
			t.uplinks[cell(n, moves)](packet.UDP(t.address(n), t.remote, binary.BigEndian.AppendUint32(nil, uint32(n))))
			return nil
		}, func(int) string { return c.Peer })
		if err != nil {
			return fmt.Errorf("uplink: %w", err)
		}
		err = t.round(ctx, func(n int) error {
			_, err := t.server.WriteToUDPAddrPort(binary.BigEndian.AppendUint32(nil, uint32(n)), t.address(n))
			return err
		}, func(n int) string { return t.gnbs[cell(n, moves)] })
		if err != nil {
			return fmt.Errorf("downlink: %w", err)
		}
		r.Report("crowd", "%d UEs sent from their %s gNB, and %s then reached each one there, in %.1f s",
			c.Count, []string{"first", "next"}[moves], c.Peer, time.Since(start).Seconds())
	}
	return nil
}

func (c *sessionlessUEs) prepare(r *scenario.Run) (t *sessionlessRun, err error) {
	service, server := r.Topology.Service(c.Service), r.Servers[c.Peer]
	// The service gives its lowest addresses to subscribers, and IPv4's last is for broadcast.
	if room := service.Size() - len(r.Topology.Subscribers) - 2; c.Count > room {
		return nil, fmt.Errorf("%s has room for %d UEs: give it a shorter prefix", c.Service, max(room, 0))
	}
	t = &sessionlessRun{size: c.Count, gnbs: r.Topology.GNBNames(), arrivals: make(chan arrival, 2*bulkWindow)}
	t.first = packet.Advance(service.Prefix.Addr(), service.Size()-1-c.Count)
	t.remote = netip.AddrPortFrom(server.Address(t.first.Is4()), bulkPort)
	if server.Host == nil || !t.remote.IsValid() {
		return nil, fmt.Errorf("%s has no address of the service's IP version on this machine: name another server", c.Peer)
	}
	resource := r.SMFs[r.Topology.UPF(service.UPF).SMF].Sessionless(c.Service)
	for _, gnb := range t.gnbs {
		uplink, err := r.GNBs[gnb].AttachAddressOnlyUEs(resource, func(p packet.Packet) { t.arrive(p.Payload, p.To.Addr(), gnb) })
		if err != nil {
			return nil, err
		}
		t.uplinks = append(t.uplinks, uplink)
	}
	t.server, err = server.Host.ListenUDP(t.remote)
	return t, err
}

func (t *sessionlessRun) address(number int) netip.AddrPort {
	return netip.AddrPortFrom(packet.Advance(t.first, number), bulkPort)
}

func (t *sessionlessRun) listen(name string) {
	for payload := make([]byte, 8); ; {
		n, from, err := t.server.ReadFromUDPAddrPort(payload)
		if err != nil {
			return
		}
		t.arrive(payload[:n], from.Addr(), name)
	}
}

func (t *sessionlessRun) arrive(payload []byte, ue netip.Addr, at string) {
	if len(payload) == 4 {
		select {
		case t.arrivals <- arrival{int(binary.BigEndian.Uint32(payload)), ue, at}:
		default: // Only duplicates can fill it, and the round has seen one by then.
		}
	}
}

// round sends a packet for each UE, and checks that each arrives once, where it should.
func (t *sessionlessRun) round(ctx context.Context, send func(number int) error, place func(number int) string) error {
	seen, silence := make([]bool, t.size), time.NewTimer(waitLimit)
	defer silence.Stop()
	for sent, received := 0, 0; received < t.size; received++ {
		for ; sent < min(t.size, received+bulkWindow); sent++ {
			if err := send(sent); err != nil {
				return err
			}
		}
		silence.Reset(waitLimit)
		select {
		case a := <-t.arrivals:
			if a.number >= sent || a.ue != t.address(a.number).Addr() || seen[a.number] {
				return fmt.Errorf("%s got a packet of %s that is doubled or changed", a.at, a.ue)
			}
			seen[a.number] = true
			if a.at != place(a.number) {
				return fmt.Errorf("the packet of %s came to %s, and not to %s", a.ue, a.at, place(a.number))
			}
		case <-silence.C:
			return fmt.Errorf("%d of the first %d packets are lost", sent-received, sent)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
