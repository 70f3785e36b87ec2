// Command cp-stub plays a 5G control plane, RAN and UEs against real UPFs.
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

// statusInterrupted is what shells report for a program that SIGINT ended.
const statusInterrupted = 130

func main() { os.Exit(execute()) }

func execute() (status int) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	// A reader that leaves early, such as head, must not end the run before its clean-up.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	root := &cobra.Command{
		Use:     "cp-stub",
		Short:   "Play a 5G control plane, RAN and UEs against real UPFs",
		Example: "  cp-stub list\n  sudo cp-stub run demo",
	}
	root.AddCommand(listCommand(), showCommand(), runCommand(), loadCommand(), compareCommand(), borderCommand())
	cli.Prepare(root)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "cp-stub:", cli.Describe(err))
	if ctx.Err() != nil {
		return statusInterrupted
	}
	return 1
}
