// Package api is the UPF's read-only HTTP API on a local socket, and its client.
package api

import (
	"context"
	"net/netip"

	"github.com/danielgtaylor/huma/v2"
	"github.com/prometheus/client_golang/prometheus"

	"hopon/internal/observe"
	"hopon/internal/packets"
	"hopon/internal/session"
)

// A Source is what the API reads.
type Source struct {
	N4       N4
	Datapath Datapath
	Metrics  prometheus.Gatherer
	Version  string
	// HostFaults asks the doctor what on the host stops the packets of a UE.
	HostFaults func(ue netip.Addr) observe.HostFaults
}

// N4 is the part of the PFCP agent that only reads.
type N4 interface {
	Status(ctx context.Context) (observe.N4, error)
	Sessions(ctx context.Context, after uint64, limit int) ([]session.Listing, error)
}

// Datapath is the part of the user plane that only reads.
type Datapath interface {
	Status() observe.Datapath
	Peers() []observe.Peer
	Traffic(seid uint64) session.Traffic
	Observe(seid uint64) *observe.Session
	Census() []observe.Counts
	SEIDAt(slot int) uint64
	OwnersOf(ue netip.Addr) []uint64
	OwnerOfTEID(teid uint32) uint64
	Trace(packets.Probe) (packets.Trace, error)
	Capture(context.Context, packets.Filter, packets.Sink) (packets.Summary, error)
}

// unavailable is the answer when N4 has stopped, or the request has ended.
func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return huma.Error503ServiceUnavailable(err.Error())
}
