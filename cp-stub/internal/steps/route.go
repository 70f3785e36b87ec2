package steps

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/topology"
)

func init() { scenario.Register[routeProof]("route") }

const (
	// packetsPerFlow is how many packets each way show where a QoS flow goes.
	packetsPerFlow = 4
	// slowShare bounds the packets that may leave XDP at a relaying UPF, to one in slowShare. It cannot be none,
	// since the UPF must resolve neighbours and answer Echo Requests.
	slowShare = 4
)

// routeProof sends ICMP, TCP, and UDP on each QoS flow, and checks every hop that they take.
type routeProof struct {
	flow
	Via   []string `yaml:"via,required" name:"gnb enb upf" range:"2 8"`
	Flows []uint8  `yaml:"flows" range:"0 15" each:"1 63"` // the QFIs that are carried apart from the default flow; all, if nil
}

// A flowLink is what the taps saw of one QoS flow between two nodes, in one direction.
type flowLink struct {
	from, to string
	port     uint16 // of the flow; zero for the default one
	tunnel   msg.Tunnel
	marked   bool
	qfi      uint8
}

func (p *routeProof) Run(ctx context.Context, r *scenario.Run) error {
	_, err := p.prove(ctx, r)
	return err
}

// prove checks the route, and returns the links that the traffic took.
func (p *routeProof) prove(ctx context.Context, r *scenario.Run) ([]flowLink, error) {
	if r.Wire == nil {
		return nil, errNoWire
	}
	relays := p.Via[1 : len(p.Via)-1]
	before := make([]testbed.Metrics, len(relays))
	for i, upf := range relays {
		var err error
		if before[i], err = r.Metrics(ctx, upf); err != nil {
			return nil, err
		}
	}
	links, err := p.observeLinks(ctx, r)
	if err != nil {
		return nil, err
	}
	err = errors.Join(p.checkLinks(links), p.checkFlows(r, links), r.Wire.CheckPFCP(r.Topology, p.Via[1:]))
	for i, upf := range relays {
		const slowPath, forwarded = "hopon_slow_path_packets_total", "hopon_forwarded_packets_total"
		now, failed := r.Metrics(ctx, upf)
		limit := count{0, (now.Sum(forwarded) - before[i].Sum(forwarded)) / slowShare}
		err = errors.Join(err, failed, limit.check("packets that left XDP at "+upf, now[slowPath]-before[i][slowPath]))
	}
	if err == nil {
		r.Report("route", "%s goes by %s, on %d tunnels", p.id(), strings.Join(p.Via, " → "), len(tunnelsOf(links)))
	}
	return links, err
}

// subscribed returns the session's QoS flows, the default first.
func (s sessionRef) subscribed(r *scenario.Run) []topology.QoSFlow {
	if all := r.Topology.Subscriber(s.UE).Sessions; int(s.id().Number) <= len(all) {
		return all[s.id().Number-1].AllFlows()
	}
	return nil
}

// streamOn returns a stream that belongs to a QoS flow.
func (f flow) streamOn(q topology.QoSFlow) *stream {
	s := &stream{flow: f}
	s.Defaults()
	if q.Port != 0 {
		s.Port = q.Port
	}
	return s
}

// observeLinks sends traffic on each of a session's QoS flows, and returns the links that it takes.
func (f flow) observeLinks(ctx context.Context, r *scenario.Run) ([]flowLink, error) {
	e, err := f.resolveServed(r)
	if err != nil {
		return nil, err
	}
	flows := f.subscribed(r)
	if flows == nil {
		return nil, fmt.Errorf("session %s is not a subscribed one: name one that is", f.id())
	}
	echo, bulk := &ping{flow: f}, &transfer{flow: f}
	echo.Defaults()
	bulk.Defaults()
	bulk.KiB = 64
	traffic := []scenario.Step{echo, bulk}
	for _, q := range flows {
		for _, direction := range []string{"uplink", "downlink"} {
			s := f.streamOn(q)
			s.Direction, s.Count, traffic = direction, packetsPerFlow, append(traffic, s)
		}
	}
	seen := map[flowLink]bool{}
	stop := r.Wire.Observe(func(s testbed.CapturedPacket) {
		if remote, ours := s.Remote(e.local); ours && s.Kind == testbed.Data && len(seen) < maxTunnels {
			l := flowLink{from: s.From, to: s.To, tunnel: s.Tunnel, marked: s.HasContainer, qfi: s.QFI}
			if slices.ContainsFunc(flows, func(q topology.QoSFlow) bool { return q.Port == remote.Port() }) {
				l.port = remote.Port()
			}
			seen[l] = true
		}
	})
	resume := r.Silent()
	for _, step := range traffic {
		if err == nil {
			err = step.Run(ctx, r)
		}
	}
	resume()
	stop()
	return slices.Collect(maps.Keys(seen)), err
}

// checkLinks requires packets both ways on each link of the route, and on no other.
func (p *routeProof) checkLinks(links []flowLink) error {
	var want, got []string
	for i, to := range p.Via[1:] {
		want = append(want, p.Via[i]+"→"+to, to+"→"+p.Via[i])
	}
	anchor, onN6 := p.Via[len(p.Via)-1], false
	for _, l := range links {
		if !l.tunnel.IsValid() && (l.from == anchor || l.to == anchor) {
			onN6 = true
		} else {
			got = append(got, l.from+"→"+l.to)
		}
	}
	if !onN6 {
		return fmt.Errorf("via: nothing crossed the N6 of %s", anchor)
	}
	return sameNames("via", want, got)
}

// checkFlows requires that 5G has one tunnel on each link and each flow's QFI, and 4G a tunnel for each bearer and no QFI.
func (p *routeProof) checkFlows(r *scenario.Run, links []flowLink) error {
	flows, is4G := p.subscribed(r), r.Topology.IsENB(p.Via[0])
	qfi := map[uint16]uint8{}
	for _, f := range flows {
		qfi[f.Port] = f.QFI
		if p.Flows != nil && !slices.Contains(p.Flows, f.QFI) {
			qfi[f.Port] = flows[0].QFI
		}
	}
	for _, l := range links {
		if !l.tunnel.IsValid() {
			continue
		}
		if l.marked == is4G || l.marked && l.qfi != qfi[l.port] {
			return fmt.Errorf("%s → %s: the flow of QFI %d has a container (%t) with QFI %d", l.from, l.to, qfi[l.port], l.marked, l.qfi)
		}
		for _, o := range links {
			together := !is4G || qfi[l.port] == qfi[o.port]
			if o.from == l.from && o.to == l.to && together != (o.tunnel == l.tunnel) {
				return fmt.Errorf("%s → %s: the flows of QFI %d and %d are on %s and %s", l.from, l.to, qfi[l.port], qfi[o.port], l.tunnel, o.tunnel)
			}
		}
	}
	return nil
}

// tunnelsOf returns the node at the receiving end of each tunnel.
func tunnelsOf(links []flowLink) map[msg.Tunnel]string {
	ends := map[msg.Tunnel]string{}
	for _, l := range links {
		if l.tunnel.IsValid() {
			ends[l.tunnel] = l.to
		}
	}
	return ends
}
