package main

import (
	"context"
	"errors"
	"net/netip"
	"os"
	"os/signal"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/mattn/go-isatty"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"hopon/datapath"
	"hopon/internal/api"
	"hopon/internal/cli"
	"hopon/internal/doctor"
	"hopon/internal/observe"
	"hopon/pfcp"
)

func runCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Serve N4 and forward traffic",
		Long: "Serve N4 and forward traffic, as root or with the capabilities that `upf doctor` names.\n\n" +
			"Each flag is a variable and a key of the --config file too: --ue-pool is HOPON_UE_POOL and ue-pool.\n" +
			"A flag goes before a variable, and that before the file.",
		Example: "  upf run --n4 10.4.0.1 --n3 eth1 --n6 eth2 --ue-pool 10.45.0.0/16\n" +
			"  upf run --n4 192.0.2.1 --n3 eth0 --nat --ue-pool 10.45.0.0/16\n" +
			"  HOPON_LOG_LEVEL=debug upf run --config /etc/hopon/upf.yaml",
		Args: cli.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return run(cmd.Context(), o) },
	}
	o.addFlags(cmd)
	return cmd
}

func run(ctx context.Context, o *options) (err error) {
	log, registry, stateDir := newLogger(os.Stderr, o.level), prometheus.NewRegistry(), o.stateDir
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for _, warning := range o.settings.Strays(os.Environ()) {
		log.Warn().Msg(warning)
	}
	if err := o.resolve(ctx); err != nil {
		return err
	}
	o.datapath.StateDir = stateDir
	o.datapath.Fixed = map[string]string{"--n4": o.n4.Addr.String(), "--node-id": o.n4.NodeID, "--n4-advertise": o.flags.Lookup("n4-advertise").Value.String()}
	o.datapath.Log, o.datapath.Metrics, o.n4.Log, o.n4.Metrics = log, registry, log, registry

	checked := doctor.Config{Datapath: o.datapath, N4: o.n4, StateDir: stateDir}
	if err := doctor.Preflight(checked); err != nil {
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
	hostFaults := func(ue netip.Addr) observe.HostFaults {
		faults, err := doctor.FaultsFor(checked, ue)
		if err != nil {
			log.Warn().Err(err).Msg("`upf why` could not make all of the doctor's checks")
		}
		return faults
	}
	group.Go(func() error {
		return server.Run(ctx, api.Source{N4: agent, Datapath: dp, Metrics: registry, Version: cli.Version(), HostFaults: hostFaults})
	})
	log.Info().Str("version", cli.Version()).Stringer("n4", o.n4.Addr).Int("max_sessions", o.datapath.MaxSessions).Msg("ready")
	if _, err := daemon.SdNotify(false, daemon.SdNotifyReady); err != nil {
		log.Warn().Err(err).Msg("cannot tell systemd that the UPF is ready: check NOTIFY_SOCKET")
	}
	return group.Wait()
}

// newLogger writes for people on a terminal, and JSON elsewhere.
func newLogger(out *os.File, level zerolog.Level) zerolog.Logger {
	log := zerolog.New(out)
	if isatty.IsTerminal(out.Fd()) {
		log = zerolog.New(zerolog.NewConsoleWriter(func(w *zerolog.ConsoleWriter) { w.Out, w.TimeFormat = out, "15:04:05" }))
	}
	return log.Level(level).With().Timestamp().Logger()
}
