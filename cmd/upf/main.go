// Command upf is Hopon's user-plane function.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	root := &cobra.Command{
		Use:           "upf",
		Short:         "Hopon: a 5G user-plane function with an XDP fast path",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
	})
	stateDir := root.PersistentFlags().String("state-dir", "/var/lib/hopon", "`directory` of the UPF's journal and local socket")
	root.AddCommand(runCommand(stateDir), doctorCommand(stateDir), drainCommand(stateDir), unloadCommand(stateDir))
	root.AddCommand(inspectCommands(stateDir)...)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := root.ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "upf:", err)
		os.Exit(1)
	}
}
