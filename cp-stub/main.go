// Command cp-stub plays a 5G and 4G control plane, its RAN and its UEs against real UPFs, which it meets only on
// the wire, with PFCP and GTP-U. Its manual is in docs/cp-stub.
//
// This package holds the commands. A run passes through the packages under internal/ in this order:
//
//   - scenario reads a YAML file into a topology and a list of steps.
//   - testbed builds that topology and starts its nodes: ue, gnb, amf, smf and the other network functions.
//   - steps makes things happen, such as a UE's move, and checks the result in messages and packets.
//   - The nodes work out what follows. They exchange the messages of msg over bus, and trace records them.
//
// The load command needs no scenario: package load speaks PFCP and GTP-U itself.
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
