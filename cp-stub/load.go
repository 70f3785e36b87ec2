package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"hopon/cp-stub/internal/load"
	"hopon/cp-stub/internal/testbed"
	"hopon/internal/cli"
	"hopon/internal/lab"
)

// labPool has room for more sessions than one UPF takes.
const labPool = "10.128.0.0/9"

type loadFlags struct {
	plan             load.Plan
	json             bool
	binary, ran      string
	server           netip.Addr
	n4, n3, gateways []netip.Addr
	pools            []string
}

func loadCommand() *cobra.Command {
	var f loadFlags
	cmd := &cobra.Command{
		Use:   "load",
		Short: "Put sessions and traffic on any UPF, and measure it",
		Long: "Establish sessions at a rate, send traffic over them both ways, and delete them, as root.\n\n" +
			"With no --upf it builds a lab with a real upf. With one or more it drives UPFs that\n" +
			"already run, by standard PFCP, and gives them the sessions in turn.",
		Example: "  sudo cp-stub load --sessions 100000 --session-rate 0\n" +
			"  sudo cp-stub load --upf 10.4.0.1 --ue-pool 10.45.0.0/16 --ran eth1 --server 10.6.0.2 --upf-n6 10.6.0.1 --json",
		Args: cli.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.load(cmd) },
	}
	flags, p := cmd.Flags(), &f.plan
	flags.SortFlags = false
	flags.IntVar(&p.Sessions, "sessions", 10_000, "`NUMBER` of sessions, on all UPFs together")
	flags.IntVar(&p.SessionRate, "session-rate", 2000, "`NUMBER` of establishments a second; 0 for as many as --window allows")
	flags.IntVar(&p.Window, "window", 64, "`NUMBER` of requests that may await an answer")
	flags.DurationVar(&p.Timeout, "timeout", 10*time.Minute, "`TIME` that the establishments may take, and the deletions again")
	flags.DurationVar(&p.Duration, "duration", 10*time.Second, "`TIME` for which the sessions are held, under traffic")
	flags.IntVar(&p.PacketRate, "packet-rate", 10_000, "`NUMBER` of packets a second each way, over all sessions; 0 for none")
	flags.IntVar(&p.PacketSize, "packet-size", 128, "`OCTETS` in a UE's IP packet")
	flags.StringVar(&p.DNN, "dnn", "internet", "`NAME` to send as the Network Instance; empty for none")
	flags.BoolVar(&f.json, "json", false, "print the result as JSON")
	declareBinary(cmd, &f.binary)
	addresses := func(name, usage string, list *[]netip.Addr) {
		flags.Func(name, usage, func(text string) error {
			addr, err := parseAddress(text)
			*list = append(*list, addr)
			return err
		})
	}
	addresses("upf", "`ADDR` of a running UPF's N4; repeatable", &f.n4)
	flags.StringArrayVar(&f.pools, "ue-pool", nil, "`CIDR` for the UEs of each --upf, in order (default in the lab: "+labPool+")")
	flags.StringVar(&f.ran, "ran", "", "`IFACE` of this host that reaches the UPFs' N3")
	flags.Func("server", "`ADDR` of this host behind the UPFs' N6", func(text string) (err error) {
		f.server, err = parseAddress(text)
		return err
	})
	addresses("upf-n6", "`ADDR` of each --upf's N6, to route its pool through during the run", &f.gateways)
	addresses("upf-n3", "`ADDR` of each --upf's N3, to have cp-stub choose the F-TEIDs", &f.n3)
	cmd.MarkFlagsMutuallyExclusive("upf", "upf-binary")
	return cmd
}

func (f *loadFlags) load(cmd *cobra.Command) error {
	if err := f.listUPFs(); err != nil {
		return err
	}
	if err := f.plan.Check(); err != nil {
		return err
	}
	l, err := lab.New()
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(cmd.Context())
	defer fail(nil)
	cleanUp, abandon := untilSecondInterrupt(cmd.Context())
	defer abandon(nil)
	sockets, err := f.open(l, fail)
	if err != nil {
		return errors.Join(err, l.Close())
	}
	result, err := load.Run(ctx, cleanUp, f.plan, sockets, os.Stderr)
	if err = errors.Join(err, l.Close()); err != nil {
		result.Error = err.Error()
	}
	return errors.Join(err, f.print(cmd.OutOrStdout(), result))
}

// listUPFs pairs each UPF with the flags that are given once for each.
func (f *loadFlags) listUPFs() error {
	n4, pools := f.n4, f.pools
	switch {
	case n4 == nil && (f.ran != "" || f.server.IsValid() || len(slices.Concat(f.n3, f.gateways)) > 0), n4 != nil && f.ran == "":
		return errHalfASite
	case n4 == nil:
		n4 = []netip.Addr{testbed.LabN4}
		if pools == nil {
			pools = []string{labPool}
		}
	case f.plan.PacketRate > 0 && !f.server.IsValid():
		return errors.New("traffic needs --server, an address of this host behind the UPF's N6: give it, or --packet-rate 0")
	}
	if len(pools) != len(n4) || f.n3 != nil && len(f.n3) != len(n4) || f.gateways != nil && len(f.gateways) != len(n4) {
		return fmt.Errorf("give one --ue-pool for each UPF, %d in all, and as many of --upf-n3 and --upf-n6 or none", len(n4))
	}
	for i := range n4 {
		pool, err := parsePool(pools[i])
		if err != nil {
			return err
		}
		f.plan.UPFs = append(f.plan.UPFs, load.UPF{N4: n4[i], Pool: pool})
		if f.n3 != nil {
			f.plan.UPFs[i].N3 = f.n3[i]
		}
	}
	return nil
}

func (f *loadFlags) open(l *lab.Lab, died context.CancelCauseFunc) (_ load.Sockets, err error) {
	generator := testbed.LoadGenerator{RAN: f.ran, Server: f.server, Gateways: f.gateways}
	if f.n4 == nil {
		generator, err = testbed.NewLoadLab(l, f.binary, f.plan, died)
	} else {
		generator.Host, err = l.Outside()
	}
	if err != nil {
		return load.Sockets{}, err
	}
	return generator.Open(l, f.plan)
}

func (f *loadFlags) print(out io.Writer, result load.Result) error {
	if !f.json {
		_, err := io.WriteString(out, result.Table())
		return err
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}

// untilSecondInterrupt returns a context that outlasts ctx, up to the next Ctrl-C.
func untilSecondInterrupt(ctx context.Context) (context.Context, context.CancelCauseFunc) {
	longer, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() {
		again, stop := signal.NotifyContext(longer, os.Interrupt)
		defer stop()
		<-again.Done()
		cancel(errors.New("interrupted again, so the sessions were left to the release of the associations"))
	})
	return longer, cancel
}
