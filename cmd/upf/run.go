package main

import (
	"context"
	"errors"
	"os"
	"os/signal"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"hopon/datapath"
	"hopon/internal/api"
	"hopon/internal/doctor"
	"hopon/pfcp"
)

func runCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "run",
		Short:   "Serve N4 and forward traffic, as root",
		Example: "  upf run --n4 10.4.0.1 --n3 eth1 --n6 eth2 --ue-pool 10.45.0.0/16",
		Args:    cobra.NoArgs,
	}
	o := declareOptions(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !o.n4.Addr.IsValid() {
			return errors.New("no N4: give --n4 the address that SMFs reach the UPF at")
		}
		return run(cmd.Context(), o, *stateDir)
	}
	return cmd
}

func run(ctx context.Context, o *options, stateDir string) (err error) {
	log, registry := o.logger(), newRegistry()
	o.datapath.N4, o.datapath.StateDir = o.n4.Addr.Addr(), stateDir
	o.datapath.Fixed = map[string]string{"--n4": o.n4.Addr.String(), "--node-id": o.n4.NodeID}
	o.datapath.Log, o.datapath.Metrics, o.n4.Log, o.n4.Metrics = log, registry, log, registry

	if err := doctor.Preflight(doctor.Config{Datapath: o.datapath, N4: o.n4, StateDir: stateDir}); err != nil {
		return err
	}
	drains := make(chan os.Signal, 1)
	signal.Notify(drains, api.DrainSignal)
	server, err := api.Open(stateDir, o.metrics)
	if err != nil {
		return err
	}
	defer server.Close()
	dp, err := datapath.Open(o.datapath)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dp.Close()) }()
	// N4 opens last, so a UPF that answers a heartbeat can forward.
	agent, err := pfcp.Listen(o.n4, dp)
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return dp.Run(ctx) })
	group.Go(func() error {
		defer stop()
		if err := agent.Run(ctx); err != nil || ctx.Err() != nil {
			return err
		}
		return api.MarkDrained(stateDir)
	})
	group.Go(func() error {
		select {
		case <-drains:
			agent.Drain()
		case <-ctx.Done():
		}
		return nil
	})
	group.Go(func() error { return serveAPI(ctx, server, agent, dp, registry) })
	log.Info().Stringer("n4", o.n4.Addr).Int("max_sessions", o.datapath.MaxSessions).Msg("ready")
	return group.Wait()
}
