package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"github.com/mattn/go-isatty"
	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"hopon/datapath"
	"hopon/pfcp"
)

const pfcpPort = 8805

// options are the flags of `upf run`.
type options struct {
	n4       pfcp.Config
	datapath datapath.Config
	metrics  string
	level    zerolog.Level
}

func declareOptions(flags *pflag.FlagSet) *options {
	o := &options{n4: pfcp.DefaultConfig(), datapath: datapath.DefaultConfig(), level: zerolog.InfoLevel}
	n4, dp := &o.n4, &o.datapath
	flags.SortFlags = false

	flags.Func("n4", "`address` for PFCP, with a port if not 8805 (required)", func(s string) (err error) {
		n4.Addr, err = parsePFCPAddress(s)
		return err
	})
	flags.StringVar(&dp.N3, "n3", "", "`interface`, or one address, for GTP-U from the RAN (required)")
	flags.StringVar(&dp.N6, "n6", "", "`interface` to the data network (required)")
	flags.StringVar(&dp.N9, "n9", "", "`interface`, or one address, for GTP-U between UPFs (default: as --n3)")
	flags.Func("ue-pool", "`prefix` that UE addresses come from, IPv4 or IPv6; may repeat", func(s string) error {
		pool, err := netip.ParsePrefix(s)
		if err != nil {
			return errors.New("give a prefix such as 10.45.0.0/16 or 2001:db8::/48")
		}
		dp.Pools = append(dp.Pools, pool)
		return nil
	})
	flags.StringVar(&dp.PinDir, "pin-dir", dp.PinDir, "`directory` in a bpffs for the XDP links")

	flags.IntVar(&dp.MaxSessions, "max-sessions", dp.MaxSessions, "capacity in sessions")
	flags.IntVar(&dp.SessionMemory, "session-memory", dp.SessionMemory, "average `bytes` a session for rules and counters")
	flags.IntVar(&dp.BufferPackets, "buffer-packets", dp.BufferPackets, "most packets that one session buffers")
	flags.IntVar(&dp.BufferBytes, "buffer-bytes", dp.BufferBytes, "most `bytes` that all sessions buffer")
	flags.DurationVar(&dp.EchoInterval, "echo-interval", dp.EchoInterval, "time between checks of each GTP-U peer; 0 for none")
	flags.DurationVar(&dp.HoldDown, "hold-down", dp.HoldDown, "how long a UE cannot hop back to a tunnel that it has left")

	flags.Uint16Var(&n4.EnterpriseID, "enterprise-id", n4.EnterpriseID, "`number` in the vendor-specific IEs of hop-on")
	flags.StringVar(&n4.NodeID, "node-id", "", "PFCP Node ID, an `FQDN` or an address (default: the --n4 address)")
	flags.Func("associate", "`address` of an SMF with which the UPF starts the association; may repeat", func(s string) error {
		smf, err := parsePFCPAddress(s)
		n4.Associate = append(n4.Associate, smf)
		return err
	})
	flags.DurationVar(&n4.T1, "pfcp-t1", n4.T1, "time between resends of a PFCP request")
	flags.IntVar(&n4.N1, "pfcp-n1", n4.N1, "how often a PFCP request is resent")
	flags.DurationVar(&n4.Heartbeat, "heartbeat-interval", n4.Heartbeat, "time between heartbeats to each SMF")
	flags.DurationVar(&n4.Retention, "session-retention", n4.Retention, "how long an SMF that has gone silent keeps its sessions")

	flags.StringVar(&o.metrics, "metrics", "", "`address:port` for Prometheus (default: only the local socket)")
	flags.Func("log-level", "`level`: debug, info, warn or error (default info)", func(s string) (err error) {
		if o.level, err = zerolog.ParseLevel(s); err != nil || o.level < zerolog.DebugLevel || o.level > zerolog.ErrorLevel {
			return errors.New("give debug, info, warn or error")
		}
		return nil
	})
	return o
}

func parsePFCPAddress(s string) (netip.AddrPort, error) {
	if a, err := netip.ParseAddr(s); err == nil {
		return netip.AddrPortFrom(a, pfcpPort), nil
	}
	withPort, err := netip.ParseAddrPort(s)
	if err != nil {
		return withPort, fmt.Errorf("give an IP address, such as 10.0.0.1, 10.0.0.1:%d or 2001:db8::1", pfcpPort)
	}
	return withPort, nil
}

// logger writes for people on a terminal, and JSON elsewhere.
func (o *options) logger() zerolog.Logger {
	log := zerolog.New(os.Stderr)
	if isatty.IsTerminal(os.Stderr.Fd()) {
		log = zerolog.New(zerolog.NewConsoleWriter(func(w *zerolog.ConsoleWriter) { w.Out, w.TimeFormat = os.Stderr, "15:04:05" }))
	}
	return log.Level(o.level).With().Timestamp().Logger()
}
