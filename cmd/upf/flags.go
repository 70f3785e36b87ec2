package main

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"hopon/datapath"
	"hopon/internal/settings"
	"hopon/pfcp"
)

// options are the flags of `upf run`. Each is a variable and a key of the file too, and has a line in deploy/upf.yaml.
type options struct {
	flags    *pflag.FlagSet
	settings *settings.Settings

	stateDir string
	n4Given  pfcpEndpoint
	n4       pfcp.Config
	datapath datapath.Config
	metrics  string
	level    zerolog.Level
}

func declareOptions() *options {
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	o := &options{flags: flags, n4: pfcp.DefaultConfig(), datapath: datapath.DefaultConfig(), level: zerolog.InfoLevel}
	n4, dp := &o.n4, &o.datapath
	flags.SortFlags = false

	flags.Func("n4", "`address`, interface or host name for PFCP, with a port if not 8805 (required)", func(s string) (err error) {
		o.n4Given, err = parsePFCPEndpoint(s)
		n4.Addr = o.n4Given.addrPort()
		return err
	})
	flags.Func("n4-advertise", "`address` for F-SEIDs and the Node ID in place of the local one", func(s string) error {
		a, err := netip.ParseAddr(s)
		if err != nil {
			return errors.New("give an IP address, such as 192.0.2.1 or 2001:db8::1")
		}
		n4.Advertise, dp.N4Advertise = a.Unmap(), a.Unmap()
		return nil
	})
	declareHostOptions(flags, dp)
	repeatable(flags, "ue-pool", "`prefix` that UE addresses come from, or DNN=PREFIX to keep it for that DNN; may repeat", func(s string) error {
		return addPool(dp, s)
	})
	flags.StringVar(&o.stateDir, "state-dir", "/var/lib/hopon", "`directory` of the UPF's journal and local socket")
	flags.StringVar(&dp.PinDir, "pin-dir", dp.PinDir, "`directory` in a bpffs for the XDP links and maps")

	flags.IntVar(&dp.MaxSessions, "max-sessions", dp.MaxSessions, "capacity in sessions")
	flags.IntVar(&dp.SessionMemory, "session-memory", dp.SessionMemory, "average `bytes` a session for rules and counters")
	flags.IntVar(&dp.BufferPackets, "buffer-packets", dp.BufferPackets, "most packets that one session buffers")
	flags.IntVar(&dp.BufferBytes, "buffer-bytes", dp.BufferBytes, "most `bytes` that all sessions buffer")
	flags.DurationVar(&dp.EchoInterval, "echo-interval", dp.EchoInterval, "time between checks of each GTP-U peer; 0 for none")
	flags.DurationVar(&dp.HoldDown, "hold-down", dp.HoldDown, "how long a UE cannot hop back to a tunnel that it has left")

	flags.Uint16Var(&n4.EnterpriseID, "enterprise-id", n4.EnterpriseID, "`number` in the vendor-specific IEs of hop-on")
	flags.StringVar(&n4.NodeID, "node-id", "", "PFCP Node ID, an `FQDN` or an address (default: the address in F-SEIDs)")
	repeatable(flags, "associate", "`address` or host name of an SMF with which the UPF starts the association; may repeat", func(s string) error {
		smf, err := parsePFCPEndpoint(s)
		switch {
		case err != nil:
		case smf.name == "":
			n4.Associate = append(n4.Associate, smf.addrPort())
		default:
			n4.AssociateNames = append(n4.AssociateNames, smf.name+":"+strconv.Itoa(int(smf.port)))
		}
		return err
	})
	repeatable(flags, "allow-smf", "`prefix` or address that SMFs may send from; may repeat (default: any)", func(s string) error {
		allowed, err := parsePrefixOrAddress(s)
		n4.Allow = append(n4.Allow, allowed)
		return err
	})
	flags.DurationVar(&n4.T1, "pfcp-t1", n4.T1, "time between resends of a PFCP request")
	flags.IntVar(&n4.N1, "pfcp-n1", n4.N1, "how often a PFCP request is resent")
	flags.DurationVar(&n4.Heartbeat, "heartbeat-interval", n4.Heartbeat, "time between heartbeats to each SMF")
	flags.DurationVar(&n4.Retention, "session-retention", n4.Retention, "how long an SMF that has gone silent keeps its sessions")
	flags.DurationVar(&n4.Drain, "drain-period", n4.Drain, "how long a drain waits for the SMFs to release their sessions")
	flags.Func("drain-method", "`method` of a drain: release asks the SMFs to leave, and silence answers no heartbeat until they do (default release)", func(s string) error {
		n4.DrainSilently = s == "silence"
		if s != "silence" && s != "release" {
			return errors.New("give release or silence")
		}
		return nil
	})
	flags.DurationVar(&n4.Renotify, "renotify-interval", n4.Renotify, "least time between Downlink Data Reports while a UE stays idle; 0 for only one")

	flags.StringVar(&o.metrics, "metrics", "", "`address:port` for Prometheus (default: only the local socket)")
	flags.Func("log-level", "`level`: debug, info, warn or error (default info)", func(s string) (err error) {
		if o.level, err = zerolog.ParseLevel(s); err != nil || o.level < zerolog.DebugLevel || o.level > zerolog.ErrorLevel {
			return errors.New("give debug, info, warn or error")
		}
		return nil
	})
	o.settings = settings.New(flags)
	return o
}

// repeatable declares a flag that may repeat.
func repeatable(flags *pflag.FlagSet, name, usage string, read func(string) error) {
	flags.Var(settings.List(read), name, usage)
}

// declareHostOptions has the flags that say how the UPF fits into its host.
func declareHostOptions(flags *pflag.FlagSet, dp *datapath.Config) {
	addresses := func(name, usage string, list *[]netip.Addr) {
		repeatable(flags, name, usage, func(s string) error {
			a, err := netip.ParseAddr(s)
			if err != nil {
				return errors.New("give an IP address, such as 192.0.2.1 or 2001:db8::1")
			}
			*list = append(*list, a.Unmap())
			return nil
		})
	}
	flags.StringArrayVar(&dp.N3, "n3", nil, "`interface` or address for GTP-U from the RAN; may repeat (required)")
	flags.StringArrayVar(&dp.N6, "n6", nil, "`interface` to the data network; may repeat (default: wherever the kernel routes)")
	flags.StringArrayVar(&dp.N9, "n9", nil, "`interface` or address for GTP-U between UPFs; may repeat (default: as --n3)")
	addresses("n3-advertise", "`address` for F-TEIDs on N3 in place of the local one; may repeat, once for each family", &dp.N3Advertise)
	addresses("n9-advertise", "`address` for F-TEIDs on N9 in place of the local one; may repeat, once for each family", &dp.N9Advertise)
	repeatable(flags, "network-instance", "`NAME=IFACE` or NAME=table:N, to keep a Network Instance apart; may repeat", func(s string) error {
		instance, err := parseInstance(s)
		dp.Instances = append(dp.Instances, instance)
		return err
	})
	flags.StringVar((*string)(&dp.N6Mode), "n6-mode", string(dp.N6Mode), "`mode` of N6: xdp, kernel (the host's routing, firewall and NAT) or auto")
	flags.BoolVar(&dp.NAT, "nat", dp.NAT, "masquerade UEs behind the host's address, in kernel N6 mode")
	flags.StringVar((*string)(&dp.XDPMode), "xdp-mode", string(dp.XDPMode), "`mode` of the ports: native, fallback (any driver) or auto")
	flags.BoolVar(&dp.MSSClamp, "mss-clamp", dp.MSSClamp, "lower the MSS of TCP connections to fit the tunnels")
	flags.StringVar(&dp.SpreadCPUs, "spread-cpus", "", "`list` of CPUs, such as 2-5,8, over which arriving tunnels are spread by TEID (default: as the NIC does)")
	addresses("allow-local", "`address` of this host that UEs may reach; may repeat (default: none)", &dp.AllowLocal)
	repeatable(flags, "ue-to-n4", "`prefix` or address on the N4 network that UEs may reach; may repeat (default: none)", func(s string) error {
		allowed, err := parsePrefixOrAddress(s)
		dp.UEToN4 = append(dp.UEToN4, allowed)
		return err
	})
	flags.StringVar((*string)(&dp.UEToUE), "ue-to-ue", string(dp.UEToUE), "`way` of traffic between UEs: direct, route (by N6, or the host's firewall in kernel N6 mode) or drop")
}

func parsePrefixOrAddress(s string) (netip.Prefix, error) {
	p, err := netip.ParsePrefix(s)
	if a, notAddress := netip.ParseAddr(s); notAddress == nil {
		p, err = a.Unmap().Prefix(a.Unmap().BitLen())
	}
	if err != nil {
		return p, errors.New("give a prefix such as 10.4.0.0/24, or an address")
	}
	return p, nil
}

func parseInstance(s string) (in datapath.Instance, err error) {
	in.Name, in.Interface, _ = strings.Cut(s, "=")
	if number, ok := strings.CutPrefix(in.Interface, "table:"); ok {
		in.Interface = ""
		in.Table, err = strconv.Atoi(number)
	}
	if err != nil || in.Name == "" || in.Interface == "" && in.Table == 0 {
		return in, errors.New("give NAME=IFACE or NAME=table:N, such as ims=eth2 or ims=table:100")
	}
	return in, nil
}

// addPool reads PREFIX or DNN=PREFIX. Several DNNs may name one prefix, and then share it.
func addPool(dp *datapath.Config, s string) error {
	dnn, text, hasDNN := strings.Cut(s, "=")
	if !hasDNN {
		text = s
	}
	pool, err := netip.ParsePrefix(text)
	if err != nil {
		return errors.New("give a prefix such as 10.45.0.0/16 or 2001:db8::/48, or one for a DNN, such as ims=10.46.0.0/16")
	}
	if !hasDNN || dp.PoolDNNs[pool] == nil {
		dp.Pools = append(dp.Pools, pool)
	}
	if hasDNN {
		if dp.PoolDNNs == nil {
			dp.PoolDNNs = map[netip.Prefix][]string{}
		}
		dp.PoolDNNs[pool] = append(dp.PoolDNNs[pool], dnn)
	}
	return nil
}
