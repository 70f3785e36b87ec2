package steps

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"hopon/cp-stub/internal/dn"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/ue"
)

// A flow is traffic between a session and a server or an address.
type flow struct {
	sessionRef
	Peer string `yaml:"peer,required" name:"server address"`
	IP   string `yaml:"ip" oneof:"4 6"`
}

// ends are a flow's two ends as they now stand.
type ends struct {
	session       *ue.Session
	local, remote netip.Addr
	servers       []*dn.Server // those run here that have the remote address
}

func (f flow) resolve(r *scenario.Run) (e ends, err error) {
	if e.session, err = r.UEs[f.UE].Session(f.id().Number); err != nil {
		return e, err
	}
	if server := r.Servers[f.Peer]; server == nil {
		e.remote, _ = netip.ParseAddr(f.Peer)
	} else {
		e.remote = server.Address(f.IP == "4" || f.IP == "" && e.session.Addresses[0].Is4())
		if !e.remote.IsValid() {
			return e, fmt.Errorf("%s has no address of that IP version: add one with --server %s=ADDR", f.Peer, f.Peer)
		}
	}
	i := slices.IndexFunc(e.session.Addresses, func(a netip.Addr) bool { return a.Is4() == e.remote.Is4() })
	if i < 0 {
		return e, fmt.Errorf("session %s has no address to reach %s from: make its type ipv4v6", f.id(), e.remote)
	}
	e.local = e.session.Addresses[i]
	for _, config := range r.Topology.Servers {
		if server := r.Servers[config.Name]; server.Host != nil && slices.Contains(server.Addresses, e.remote) {
			e.servers = append(e.servers, server)
		}
	}
	return e, nil
}

// resolveServed is resolve for steps that must play the far end too.
func (f flow) resolveServed(r *scenario.Run) (ends, error) {
	e, err := f.resolve(r)
	if err == nil && len(e.servers) == 0 {
		err = fmt.Errorf("no server on this machine has the address %s: name one that does, or use ping or exec", e.remote)
	}
	return e, err
}

// A route is the expectation of where a flow's G-PDUs travel.
type route struct {
	Via []string `yaml:"via" name:"gnb enb upf"`
}

// A linkCount counts a flow's G-PDUs from one node to another.
type linkCount struct {
	from, to string
	packets  int
}

// watch follows a UE's socket on the wire, where port 0 stands for ICMP. The function returned
// describes what was seen, on a line of its own, and checks it.
func (x route) watch(r *scenario.Run, local netip.AddrPort) func() (string, error) {
	if r.Wire == nil {
		return func() (string, error) {
			if x.Via != nil {
				return "", fmt.Errorf("via: %w", errNoWire)
			}
			return "", nil
		}
	}
	var links []linkCount
	stop := r.Wire.Observe(func(s testbed.CapturedPacket) {
		if s.OnN6 || s.Kind != testbed.Data || s.Packet.From != local && s.Packet.To != local {
			return
		}
		i := slices.IndexFunc(links, func(h linkCount) bool { return h.from == s.From && h.to == s.To })
		if i < 0 {
			i, links = len(links), append(links, linkCount{from: s.From, to: s.To})
		}
		links[i].packets++
	})
	return func() (string, error) {
		stop()
		var parts, nodes []string
		for _, h := range links {
			parts, nodes = append(parts, fmt.Sprintf("%s → %s %d", h.from, h.to, h.packets)), append(nodes, h.from, h.to)
		}
		return "\nG-PDUs on the wire: " + cmp.Or(strings.Join(parts, ", "), "none"), sameNames("via", x.Via, nodes)
	}
}

// duringSteps holds steps to run in the midst of traffic.
type duringSteps struct {
	During []scenario.Entry `yaml:"during"`
}

// task returns what runs the steps, or nil if there are none.
func (m duringSteps) task(r *scenario.Run) func(context.Context) error {
	if len(m.During) == 0 {
		return nil
	}
	return func(ctx context.Context) error { return r.Steps(ctx, m.During) }
}

// sendAround keeps traffic flowing around a task. It calls send for half of total, starts the task and goes on
// calling send until that ends, and then calls it for the other half.
func sendAround(ctx context.Context, task func(context.Context) error, total int, send func() error) error {
	group, ctx := errgroup.WithContext(ctx)
	repeat := func(more func(sent int) bool) error {
		for sent := 0; more(sent); sent++ {
			if err := cmp.Or(context.Cause(ctx), send()); err != nil {
				return err
			}
		}
		return nil
	}
	group.Go(func() error {
		if err := repeat(func(sent int) bool { return sent < total/2 }); err != nil {
			return err
		}
		var finished atomic.Bool
		if task != nil {
			group.Go(func() error {
				defer finished.Store(true)
				return task(ctx)
			})
		}
		if err := repeat(func(int) bool { return task != nil && !finished.Load() }); err != nil {
			return err
		}
		return repeat(func(sent int) bool { return sent < total-total/2 })
	})
	return group.Wait()
}
