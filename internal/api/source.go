package api

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"hopon/internal/session"
)

// A Source is what the API reads.
type Source struct {
	N4       N4
	Datapath Datapath
	Metrics  prometheus.Gatherer
}

// N4 is the part of the PFCP agent that only reads.
type N4 interface {
	Sessions(ctx context.Context, after uint64, limit int) ([]session.Listing, error)
}

// Datapath is the part of the user plane that only reads.
type Datapath interface {
	Traffic(seid uint64) session.Traffic
}
