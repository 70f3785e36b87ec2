package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
	"hopon/internal/strictyaml"
)

type runFlags struct {
	verbose                    bool
	binary, ran                string
	text, mermaid, pcap        string
	n4, n3, n6, servers, pools []string
}

func runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run SCENARIO",
		Short: "Run a built-in scenario or a YAML file",
		Long: "Run a built-in scenario or a YAML file, as root.\n\n" +
			"With no flags it builds a lab of network namespaces, with a real upf for each UPF.\n" +
			"With --upf and --ran it drives a UPF that already runs. NAME= may be left out\n" +
			"for the scenario's first UPF or server.",
		Example: "  sudo cp-stub run demo\n" +
			"  sudo cp-stub run basic --upf 10.4.0.1 --ran eth1 --server 10.6.0.2 --upf-n6 10.6.0.1",
		Args:              oneScenario,
		ValidArgsFunction: completeScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := readScenario(args[0])
			if err != nil {
				return err
			}
			if err := f.replacePools(&s.Topology); err != nil {
				return err
			}
			return f.play(cmd, s)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "show every message, with its time")
	flags.StringVar(&f.text, "trace", "", "write the message sequence to `FILE`, as text")
	flags.StringVar(&f.mermaid, "mermaid", "", "write it to `FILE` as a Mermaid diagram")
	flags.StringVar(&f.pcap, "pcap", "", "write the lab's N3, N4, N6, N9 and Xn to `FILE`")
	declareBinary(cmd, &f.binary)
	flags.StringArrayVar(&f.pools, "ue-pool", nil, "`CIDR` that replaces the pools of the scenario's first UPF; repeatable")
	flags.StringArrayVar(&f.n4, "upf", nil, "`[NAME=]ADDR` of a running UPF's N4; repeatable")
	flags.StringVar(&f.ran, "ran", "", "`IFACE` of this host that reaches the UPF's N3")
	flags.StringArrayVar(&f.servers, "server", nil, "`[NAME=]ADDR` of a server behind N6, on this host or another; repeatable")
	flags.StringArrayVar(&f.n3, "upf-n3", nil, "`[NAME=]ADDR` of the UPF's N3 (default: its N4 address); repeatable")
	flags.StringArrayVar(&f.n6, "upf-n6", nil, "`ADDR` of the first UPF's N6, to route its pools through during the run; repeatable")
	cmd.MarkFlagsMutuallyExclusive("upf", "upf-binary")
	cmd.MarkFlagsMutuallyExclusive("upf", "pcap")
	return cmd
}

// play writes its files even if the run fails, which is when they are needed most.
func (f *runFlags) play(cmd *cobra.Command, s *scenario.Scenario) (err error) {
	var files outputs
	defer func() { err = errors.Join(err, files.close()) }()
	text, mermaid, pcap := files.create("trace", f.text), files.create("mermaid", f.mermaid), files.create("pcap", f.pcap)
	site, err := f.site(&s.Topology, pcap)
	if err != nil || files.err != nil {
		return err
	}
	entries, err := s.Play(cmd.Context(), site, cmd.OutOrStdout(), f.verbose)
	files.write(text, func() string { return trace.Text(entries) })
	files.write(mermaid, func() string { return trace.Mermaid(entries) })
	return err
}

func (f *runFlags) replacePools(t *topology.Topology) error {
	if f.pools == nil {
		return nil
	}
	t.UPFs[0].Pools = nil
	for _, text := range f.pools {
		pool, err := parsePool(text)
		if err != nil {
			return err
		}
		t.UPFs[0].Pools = append(t.UPFs[0].Pools, pool)
	}
	return errors.Join(t.UPFs[0].Check(), t.Check())
}

func (f *runFlags) site(t *topology.Topology, pcap io.Writer) (testbed.Site, error) {
	if f.ran == "" && len(slices.Concat(f.n4, f.n3, f.n6, f.servers)) == 0 {
		return testbed.OwnLab{UPF: f.binary, Pcap: pcap}, nil
	}
	if f.ran == "" || f.n4 == nil {
		return nil, errHalfASite
	}
	var upfs, servers []string
	for _, u := range t.UPFs {
		upfs = append(upfs, u.Name)
	}
	for _, s := range t.Servers {
		servers = append(servers, s.Name)
	}
	var errs []error
	read := func(flag string, values, names []string) map[string][]netip.Addr {
		addrs, err := byName(values, names)
		if err != nil {
			errs = append(errs, fmt.Errorf("--%s: %w", flag, err))
		}
		return addrs
	}
	site := testbed.External{
		RAN: f.ran, N4: read("upf", f.n4, upfs), N3: read("upf-n3", f.n3, upfs),
		Servers: read("server", f.servers, servers), Gateways: read("upf-n6", f.n6, upfs[:1])[upfs[0]],
	}
	return site, errors.Join(errs...)
}

// byName reads values of the form [NAME=]ADDR, where no name means the first.
func byName(values, names []string) (map[string][]netip.Addr, error) {
	addrs := map[string][]netip.Addr{}
	for _, value := range values {
		name, text, named := strings.Cut(value, "=")
		if !named && len(names) > 0 {
			name, text = names[0], value
		}
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("the scenario has no %q; %s", name, strictyaml.Suggest(name, names))
		}
		addr, err := parseAddress(text)
		if err != nil {
			return nil, err
		}
		addrs[name] = append(addrs[name], addr)
	}
	return addrs, nil
}
