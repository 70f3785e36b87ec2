// Command upf is Hopon's user-plane function.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"hopon/internal/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "upf:", cli.Describe(err))
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:     "upf",
		Short:   "Hopon: a 5G user-plane function with an XDP fast path",
		Example: "  upf doctor --config upf.yaml\n  upf run --config upf.yaml\n  upf sessions",
	}
	o := declareOptions()
	stateDir := &o.stateDir
	root.AddCommand(
		runCommand(o), configCommand(o), doctorCommand(o), drainCommand(stateDir), unloadCommand(o),
		statusCommand(stateDir), associationsCommand(stateDir), sessionsCommand(stateDir), rulesCommand(stateDir),
		peersCommand(stateDir), dropsCommand(stateDir), whyCommand(stateDir), topCommand(stateDir), metricsCommand(stateDir),
		traceCommand(stateDir), captureCommand(stateDir),
	)
	o.configure(root)
	cli.Prepare(root)
	return root
}
