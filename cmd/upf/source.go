package main

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"hopon/datapath"
	"hopon/internal/api"
	"hopon/internal/cli"
	"hopon/pfcp"
)

func newRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}

// serveAPI gives the API what it reads, until the context ends.
func serveAPI(ctx context.Context, server *api.Server, agent *pfcp.Agent, dp *datapath.Datapath, metrics prometheus.Gatherer) error {
	return server.Run(ctx, api.Source{N4: agent, Datapath: dp, Metrics: metrics, Version: cli.Version()}, packetRoutes(dp))
}
