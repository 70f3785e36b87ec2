package main

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hopon/internal/api"
	"hopon/internal/cli"
	"hopon/internal/packets"
	"hopon/internal/show"
)

// parametersOf turns the flags that were given into those of a route, which checks them.
func parametersOf(flags *pflag.FlagSet) url.Values {
	query := url.Values{}
	flags.VisitAll(func(f *pflag.Flag) {
		name := strings.ReplaceAll(f.Name, "-", "_")
		if list, ok := f.Value.(pflag.SliceValue); ok && f.Changed {
			query.Set(name, strings.Join(list.GetSlice(), ","))
		} else if f.Changed {
			query.Set(name, f.Value.String())
		}
	})
	return query
}

func traceCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace SOURCE DESTINATION",
		Short: "Show the rules that a packet would meet, and its verdict",
		Long: `Runs a described packet through the program, and changes and sends nothing. The ends are IP
addresses, with or without ports. A packet from a UE arrives in its uplink tunnel, and any other from N6.`,
		Example: `  upf trace 10.45.0.2 198.51.100.7:443 --protocol tcp
  upf trace 198.51.100.7:53 10.45.0.2 --size 1500 --df
  upf trace 10.45.0.2 198.51.100.7 --teid 0x2001 --qfi 5 --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("give the packet's source and destination, as in `upf trace 10.45.0.2 198.51.100.7:443`")
			}
			return nil
		},
	}
	packet := pflag.NewFlagSet("packet", pflag.ContinueOnError)
	packet.String("protocol", packets.DefaultProtocol, "udp, tcp, icmp, sctp, esp, ah or a `number`")
	packet.Int("size", packets.DefaultSize, "`octets` of the IP packet")
	packet.Int("ttl", packets.DefaultTTL, "TTL or Hop Limit")
	packet.String("tos", "", "ToS or Traffic Class, as a `number`")
	packet.String("flow-label", "", "IPv6 flow label, as a `number`")
	packet.String("spi", "", "SPI of ESP or AH, as a `number`")
	packet.Bool("df", false, "set Don't Fragment")
	packet.String("teid", "", "`TEID` of the tunnel that it arrives in")
	packet.String("qfi", "", "`QFI` of its PDU Session Container (default none)")
	packet.String("peer", "", "`address` that sends its GTP-U, which matters to hop-on")
	packet.String("network-instance", "", "`name` of the UE's data network, where addresses overlap")
	cmd.Flags().AddFlagSet(packet)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("protocol", cli.Words(packets.ProtocolNames()...)))
	return inspecting(stateDir, cmd, func(in inspection, args []string) error {
		query := parametersOf(packet)
		query.Set("source", args[0])
		query.Set("destination", args[1])
		return printRoute(in, api.TracePath, query, show.Trace)
	})
}

func captureCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "capture -w FILE",
		Short: "Write packets before and after the UPF, with their verdicts, as pcapng",
		Long: `Captures the packets that have any of the UEs or TEIDs or, with neither, all that the UPF takes.
It ends at a limit, or on Ctrl-C. Each frame's comment is its verdict.`,
		Example: `  upf capture --ue 10.45.0.2 -w ue.pcapng
  upf capture --teid 0x2001 --count 100 -w - | tshark -r - -T fields -e ip.src -e frame.comment`,
		Args: cli.NoArguments,
	}
	filter := pflag.NewFlagSet("filter", pflag.ContinueOnError)
	ues := filter.StringSlice("ue", nil, "`address` or prefix of a UE; repeats")
	teids := filter.StringSlice("teid", nil, "`TEID` that a packet arrives or leaves with; repeats")
	count := filter.Int("count", packets.DefaultCount, "end after so many `packets`")
	filter.Duration("duration", packets.DefaultDuration, "end after so long")
	filter.Int("snap-length", packets.MaxSnapLength, "`octets` to keep of each frame")
	cmd.Flags().AddFlagSet(filter)
	path := cmd.Flags().StringP("write", "w", "", "new `file` to write, or - for the standard output")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// An unset variable in a script must not capture every subscriber.
		if filter.Changed("ue") && strings.Join(*ues, "") == "" || filter.Changed("teid") && strings.Join(*teids, "") == "" {
			return errors.New("--ue or --teid is empty: give it a value, or leave it out")
		}
		out, undo, err := createOutput(*path)
		if err != nil {
			return err
		}
		summary, err := api.NewClient(*stateDir).Capture(cmd.Context(), parametersOf(filter), out, func() {
			undo = func() {}
			cmd.PrintErrln("Capturing. Ctrl-C ends it.")
		})
		undo()
		if err = errors.Join(err, out.Close()); err != nil {
			return err
		}
		cmd.PrintErrf("Captured %d packets, and missed %d.\n", summary.Captured, summary.Missed)
		if summary.Captured == uint64(*count) {
			cmd.PrintErrln("That is the limit of --count.")
		}
		if summary.Missed > 0 {
			cmd.PrintErrln("They came faster than they were written: narrow the filter, or lower --snap-length.")
		}
		return nil
	}
	return cmd
}

// createOutput makes a file for its owner alone, or opens a pipe. The function removes what it has made.
func createOutput(path string) (io.WriteCloser, func(), error) {
	switch info, err := os.Stat(path); {
	case path == "" || path == "-" && isatty.IsTerminal(os.Stdout.Fd()):
		return nil, nil, errors.New("a capture is no text: give -w a file, or give it - and pipe the output")
	case path == "-":
		return os.Stdout, func() {}, nil
	case err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeCharDevice) != 0:
		pipe, err := os.OpenFile(path, os.O_WRONLY, 0)
		return pipe, func() {}, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: give -w a new file, in a directory that you may write to", err)
	}
	return file, func() { _ = os.Remove(path) }, nil // an empty file does no harm
}
