package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"hopon/internal/cli"
	"hopon/internal/settings"
	"hopon/pfcp"
)

// configure gives every command --config and --state-dir, and has the environment and the file read before it runs.
func (o *options) configure(root *cobra.Command) {
	for _, name := range []string{settings.FileFlag, "state-dir"} {
		root.PersistentFlags().AddFlag(o.flags.Lookup(name))
	}
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		// Cobra's own commands must work whatever the settings are.
		if name := cmd.Name(); name == "help" || name == cobra.ShellCompRequestCmd || cmd.Parent().Name() == "completion" {
			return nil
		}
		if err := o.settings.Load(os.Getenv); err != nil {
			return err
		}
		for _, name := range []string{"state-dir", "pin-dir"} {
			if o.flags.Lookup(name).Value.String() == "" {
				return o.settings.Locate(fmt.Errorf("--%s is empty: give a directory, or leave it out", name))
			}
		}
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error { return o.settings.Locate(run(cmd, args)) }
		}
		return nil
	}
	o.completeValues()
}

// addFlags gives a command all the flags of `upf run`.
func (o *options) addFlags(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().AddFlagSet(o.flags)
}

// validate checks what can be checked without the host.
func (o *options) validate() error {
	n4 := o.n4
	switch {
	case n4.Addr.IsValid():
	case o.n4Given.name == "":
		return errors.New("no N4: give --n4 the address that SMFs reach the UPF at, or give --config a file that has it")
	case len(n4.Associate) > 0 && n4.Associate[0].Addr().Unmap().Is6():
		// Only the host knows a name's address. The checks need one, of the SMFs' family.
		n4.Addr = netip.AddrPortFrom(netip.IPv6Loopback(), 0)
	default:
		n4.Addr = netip.MustParseAddrPort("127.0.0.1:0")
	}
	o.datapath.N4 = o.n4.Addr.Addr()
	o.datapath.SMFs = smfPrefixes(o.n4)
	return cmp.Or(n4.Validate(), o.datapath.Validate(), validateMetrics(o.metrics))
}

// resolve is validate for a command that looks at the host. It first finds the address of --n4, if that is a name.
func (o *options) resolve(ctx context.Context) error {
	if o.n4Given.name != "" {
		addr, err := resolveLocal(ctx, o.n4Given.name)
		if err != nil {
			return err
		}
		o.n4.Addr = netip.AddrPortFrom(addr, o.n4Given.port)
	}
	return o.validate()
}

// smfPrefixes lists where the settings say that SMFs are.
func smfPrefixes(n4 pfcp.Config) []netip.Prefix {
	prefixes := slices.Clone(n4.Allow)
	for _, smf := range n4.Associate {
		a := smf.Addr().Unmap().WithZone("")
		prefixes = append(prefixes, netip.PrefixFrom(a, a.BitLen()))
	}
	return prefixes
}

func validateMetrics(address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil && address != "" {
		return fmt.Errorf("--metrics is %q: give an address and a port, such as 127.0.0.1:9464 or [::1]:9464", address)
	}
	return nil
}

func (o *options) completeValues() {
	holder := new(cobra.Command) // Cobra keeps completions by flag, so they serve every command that has it.
	o.addFlags(holder)
	for name, complete := range map[string]cobra.CompletionFunc{
		"n6-mode": cli.Words("auto", "xdp", "kernel"), "xdp-mode": cli.Words("auto", "native", "fallback"),
		"drain-method":    cli.Words("release", "silence"),
		"ue-to-ue":        cli.Words("direct", "route", "drop"),
		"log-level":       cli.Words("debug", "info", "warn", "error"),
		settings.FileFlag: cobra.FixedCompletions([]string{"yaml", "yml"}, cobra.ShellCompDirectiveFilterFileExt),
	} {
		cobra.CheckErr(holder.RegisterFlagCompletionFunc(name, complete))
	}
}

func configCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Check the settings of `upf run`, and print each with its source",
		Long: "Check the settings of `upf run` without looking at the host, and print those that are given as a YAML file,\n" +
			"with the source of each. A flag goes before a HOPON_ variable, and that before the file.",
		Example: "  upf config --config /etc/hopon/upf.yaml\n  upf config --n4 10.4.0.1 --n3 eth1 --nat > upf.yaml",
		Args:    cli.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, warning := range o.settings.Strays(os.Environ()) {
				cmd.PrintErrln("upf:", warning)
			}
			if err := o.validate(); err != nil {
				return err
			}
			_, err := fmt.Fprint(cmd.OutOrStdout(), o.settings.YAML())
			return err
		},
	}
	o.addFlags(cmd)
	return cmd
}
