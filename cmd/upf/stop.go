package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"hopon/datapath"
	"hopon/internal/api"
	"hopon/internal/cli"
)

func drainCommand(stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:   "drain",
		Short: "Have a running UPF release its associations and exit",
		Long: "Have a running UPF release its associations and exit, and wait for that.\n\n" +
			"The SMFs get the --drain-period of `upf run`. The sessions that they leave end with their final usage.",
		Example: "  upf drain && upf unload",
		Args:    cli.NoArguments,
		RunE:    func(cmd *cobra.Command, _ []string) error { return api.Drain(cmd.Context(), *stateDir) },
	}
}

func unloadCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unload",
		Short:   "Stop forwarding, and remove all that a stopped UPF has put on the host",
		Example: "  upf unload\n  upf unload --config /etc/hopon/upf.yaml",
		Args:    cli.NoArguments,
	}
	cmd.Flags().AddFlag(o.flags.Lookup("pin-dir"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if isAbsent(o.stateDir) { // Locking it would make it. The pins have a lock of their own.
			if isAbsent(o.datapath.PinDir) {
				cmd.PrintErrf("upf: neither %q nor %q exists: if a UPF still forwards, give its --config, or its --state-dir and --pin-dir\n", o.stateDir, o.datapath.PinDir)
			}
			return datapath.Unload(o.stateDir, o.datapath.PinDir)
		}
		lock, err := api.Listen(o.stateDir)
		if errors.Is(err, api.ErrInUse) {
			return fmt.Errorf("nothing was removed, since the UPF in %q still runs: run `upf drain` first, or stop it", o.stateDir)
		} else if err != nil {
			return err
		}
		return errors.Join(datapath.Unload(o.stateDir, o.datapath.PinDir), lock.Close())
	}
	return cmd
}

func isAbsent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, os.ErrNotExist)
}
