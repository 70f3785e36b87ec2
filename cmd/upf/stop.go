package main

import (
	"errors"

	"github.com/spf13/cobra"

	"hopon/datapath"
	"hopon/internal/api"
)

func drainCommand(stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:   "drain",
		Short: "Have a running UPF release its associations and exit",
		Long: "Have a running UPF release its associations and exit, and wait for that.\n\n" +
			"The SMFs get the --drain-period of `upf run`. The sessions that they leave end with their final usage.",
		Example: "  upf drain && upf unload",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return api.Drain(cmd.Context(), *stateDir) },
	}
}

func unloadCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unload",
		Short:   "Stop forwarding, and remove all that a stopped UPF has put on the host",
		Example: "  upf unload\n  upf unload --config /etc/hopon/upf.yaml",
		Args:    cobra.NoArgs,
	}
	cmd.Flags().AddFlag(o.flags.Lookup("pin-dir"))
	cmd.RunE = func(*cobra.Command, []string) error {
		lock, err := api.Listen(o.stateDir)
		if err != nil {
			return err
		}
		return errors.Join(datapath.Unload(o.stateDir, o.datapath.PinDir), lock.Close())
	}
	return cmd
}
