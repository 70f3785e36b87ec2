package api

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hopon/internal/observe"
)

// Status sums up a UPF. Its counts are since the process started.
type Status struct {
	Version      string         `json:"version"`
	Ready        bool           `json:"ready"`
	Draining     bool           `json:"draining"`
	Warnings     []string       `json:"warnings" doc:"Why it is not ready, and what else needs attention"`
	NodeID       string         `json:"node_id"`
	N4           netip.AddrPort `json:"n4"`
	Recovery     time.Time      `json:"recovery_time_stamp"`
	Associations int            `json:"associations"`
	Sessions     int            `json:"sessions"`
	MaxSessions  int            `json:"max_sessions"`
	Peers        int            `json:"peers"`
	Ports        []observe.Port `json:"ports"`
	Pools        []netip.Prefix `json:"ue_pools"`
	Memory       int            `json:"rule_memory_bytes"`
	FreeMemory   int            `json:"rule_memory_free_bytes"`
	Buffered     int            `json:"buffered_bytes"`
	Queued       int            `json:"queued_packets" doc:"Those now on the slow path that later ones for their next hops must follow"`
	Uplink       Count          `json:"uplink"`
	Downlink     Count          `json:"downlink"`
	Dropped      uint64         `json:"dropped_packets"`
}

// Associations are in the order of their Node IDs.
type Associations struct {
	Associations []observe.Association `json:"associations"`
}

// Peers are in the order of their addresses.
type Peers struct {
	Peers []observe.Peer `json:"peers"`
}

func (s Source) status(ctx context.Context, _ *struct{}) (Status, error) {
	n4, err := s.N4.Status(ctx)
	if err != nil {
		return Status{}, unavailable(err)
	}
	dp := s.Datapath.Status()
	status := Status{
		Version: s.Version, Ready: len(unready(n4, dp)) == 0, Draining: n4.Draining, Warnings: warnings(n4, dp),
		NodeID: n4.NodeID, N4: n4.Address, Recovery: n4.Recovery, Associations: len(n4.Associations), Sessions: n4.Sessions(), MaxSessions: dp.MaxSessions,
		Peers: dp.Peers, Ports: append([]observe.Port{}, dp.Ports...), Pools: append([]netip.Prefix{}, dp.Pools...),
		Memory: dp.Memory, FreeMemory: dp.Free, Buffered: dp.Buffered, Queued: dp.Queued, Uplink: Count(dp.Uplink), Downlink: Count(dp.Downlink),
	}
	for _, packets := range dp.Drops {
		status.Dropped += packets
	}
	return status, nil
}

func warnings(n4 observe.N4, dp observe.Datapath) []string {
	all := append([]string{}, unready(n4, dp)...)
	if len(n4.Associations) == 0 && !n4.Draining {
		all = append(all, noSMF(n4))
	}
	if slices.ContainsFunc(n4.Associations, func(a observe.Association) bool { return a.Silent }) {
		all = append(all, "an SMF answers no heartbeat: see `upf associations`")
	}
	for _, p := range dp.Ports {
		if p.Mode == "none" && p.Reason != "" {
			all = append(all, fmt.Sprintf("the UPF is not attached to %q: see that port's reason", p.Interface))
		}
	}
	if dp.SilentPeers > 0 {
		all = append(all, "a GTP-U peer answers no Echo Request: see `upf peers`")
	}
	if dp.JournalFault != nil {
		all = append(all, fmt.Sprintf("the journal has stopped, so the next start will be empty: %v", dp.JournalFault))
	}
	return all
}

func noSMF(n4 observe.N4) string {
	return fmt.Sprintf("no SMF has an association: point one at %v, or give --associate", n4.Address)
}

func (s Source) associations(ctx context.Context, _ *struct{}) (Associations, error) {
	n4, err := s.N4.Status(ctx)
	return Associations{n4.Associations}, unavailable(err)
}

func (s Source) peers(context.Context, *struct{}) (Peers, error) {
	return Peers{s.Datapath.Peers()}, nil
}
