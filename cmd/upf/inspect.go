package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"os"
	"slices"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"hopon/internal/api"
	"hopon/internal/cli"
	"hopon/internal/show"
)

// An inspection is one run of a command that has --json.
type inspection struct {
	*api.Client
	cmd    *cobra.Command
	ctx    context.Context
	out    io.Writer
	asJSON bool
}

// inspecting completes a command.
func inspecting(stateDir *string, cmd *cobra.Command, run func(in inspection, args []string) error) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object a line")
	if cmd.Args == nil {
		cmd.Args = cli.NoArguments
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return run(inspection{api.NewClient(*stateDir), cmd, cmd.Context(), cmd.OutOrStdout(), *asJSON}, args)
	}
	return cmd
}

func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return fmt.Errorf("give %s, as in `%s 10.45.0.2`", what, cmd.CommandPath())
		}
		return nil
	}
}

func printLines[T any](w io.Writer, all []T) error {
	for _, one := range all {
		if err := json.NewEncoder(w).Encode(one); err != nil {
			return err
		}
	}
	return nil
}

// printRoute prints the whole of a route's answer.
func printRoute[T any](in inspection, path string, query url.Values, forPeople func(io.Writer, T) error) error {
	var answer T
	if err := in.Get(in.ctx, path, query, &answer); err != nil {
		return err
	}
	if in.asJSON {
		return printLines(in.out, []T{answer})
	}
	return forPeople(in.out, answer)
}

func printList[T any](in inspection, all []T, ifEmpty string, table func(io.Writer, []T) error) error {
	switch {
	case in.asJSON:
		return printLines(in.out, all)
	case len(all) == 0:
		in.cmd.PrintErrln(ifEmpty)
		return nil
	}
	return table(in.out, all)
}

func statusCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Sum up a running UPF", Example: "  upf status\n  upf status --json | jq .sessions"}
	return inspecting(stateDir, cmd, func(in inspection, _ []string) error { return printRoute(in, api.StatusPath, nil, show.Status) })
}

func associationsCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{Use: "associations", Short: "List the SMFs of a running UPF", Example: "  upf associations"}
	return inspecting(stateDir, cmd, func(in inspection, _ []string) error {
		var answer api.Associations
		if err := in.Get(in.ctx, api.AssociationsPath, nil, &answer); err != nil {
			return err
		}
		return printList(in, answer.Associations, "No associations.", show.Associations)
	})
}

func peersCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{Use: "peers", Short: "List the gNBs and other GTP-U peers that sessions send to", Example: "  upf peers"}
	return inspecting(stateDir, cmd, func(in inspection, _ []string) error {
		var answer api.Peers
		if err := in.Get(in.ctx, api.PeersPath, nil, &answer); err != nil {
			return err
		}
		return printList(in, answer.Peers, "No peers.", show.Peers)
	})
}

func dropsCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{Use: "drops", Short: "Count the dropped packets by reason, and say what to do", Example: "  upf drops\n  upf drops --all"}
	all := cmd.Flags().Bool("all", false, "list the reasons that have not occurred too")
	return inspecting(stateDir, cmd, func(in inspection, _ []string) error {
		var answer api.Drops
		if err := in.Get(in.ctx, api.DropsPath, nil, &answer); err != nil {
			return err
		}
		drops := slices.DeleteFunc(answer.Drops, func(d api.Drop) bool { return d.Packets == 0 && !*all })
		return printList(in, drops, "No drops.", show.Drops)
	})
}

func sessionsCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "sessions", Short: "List or find the sessions of a running UPF",
		Example: "  upf sessions --limit 20\n  upf sessions --ue 10.45.0.2\n  upf sessions --slice 1-00000a --json",
	}
	filter := url.Values{}
	for name, usage := range map[string]string{
		"ue":    "only sessions with this `address`, or one in this prefix",
		"teid":  "only the session with this `TEID` or, failing that, those that send to it",
		"seid":  "only the session with this `SEID` of the UPF",
		"slice": "only sessions in this `slice`: SST, SST-SD or none",
		"after": "only sessions after this `SEID`, such as the last of a page",
	} {
		cmd.Flags().Func(name, usage, func(value string) error {
			if value == "" || filter.Has(name) {
				return fmt.Errorf("give --%s one value", name) // An empty one would list everything.
			}
			filter.Set(name, value)
			return nil
		})
	}
	limit := cmd.Flags().Uint32("limit", 0, "most `sessions` to list (default: all)")
	return inspecting(stateDir, cmd, func(in inspection, _ []string) error {
		if in.asJSON {
			return in.Find(in.ctx, filter, int(*limit), func(page []api.Session) error { return printLines(in.out, page) })
		}
		table := show.SessionTable{Out: in.out}
		err := in.Find(in.ctx, filter, int(*limit), table.Print)
		if err == nil && table.Rows == 0 {
			cmd.PrintErrln("No sessions.")
		}
		return err
	})
}

func rulesCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "rules UE|SEID", Short: "Show a session's rules in words, with their counts",
		Example: "  upf rules 10.45.0.2\n  upf rules 0x1a7c3e9", Args: oneArgument("a UE's address or a SEID"),
	}
	return inspecting(stateDir, cmd, func(in inspection, args []string) error {
		sessions, err := in.Lookup(in.ctx, args[0])
		for i := 0; err == nil && i < len(sessions); i++ {
			if i > 0 && !in.asJSON {
				_, _ = fmt.Fprintln(in.out) // the next write fails too
			}
			err = printRoute(in, api.RulesPath(sessions[i].SEID), nil, show.Rules)
		}
		return err
	})
}

func whyCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use: "why UE|SEID", Short: "Say where a UE's packets stop or why its session ended, and what to do",
		Long: "Watch the sessions that have a UE's address, and say where their packets stop and what to do.\n" +
			"Run it while the UE sends, as with ping. Of a session that has ended, it says when and why.",
		Example: "  upf why 10.45.0.2\n  upf why 2001:db8:0:1::1 --for 10s\n  upf why 0x1a7c3e9\n  upf why --teid 0x51c2e001",
	}
	period := cmd.Flags().Duration("for", 2*time.Second, "how long to watch, from 200ms to 10s")
	teid := cmd.Flags().String("teid", "", "ask about the session with this `TEID`, in place of an address")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *teid != "" {
			return cli.NoArguments(cmd, args)
		}
		return oneArgument("a UE's address or a SEID")(cmd, args)
	}
	return inspecting(stateDir, cmd, func(in inspection, args []string) error {
		query := url.Values{"teid": {*teid}}
		if len(args) > 0 {
			query = url.Values{api.ParameterFor(args[0]): {args[0]}}
		}
		query.Set("for", period.String())
		return printRoute(in, api.WhyPath, query, show.Diagnosis)
	})
}

func topCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{Use: "top", Short: "Show live rates and the busiest sessions", Example: "  upf top\n  upf top --json --count 60 --interval 5s"}
	interval := cmd.Flags().Duration("interval", time.Second, "time over which each rate is measured, from 200ms to 10s")
	limit := cmd.Flags().Int("limit", 15, "most `sessions` to show")
	count := cmd.Flags().Uint32("count", 0, "`number` of intervals, or 0 for no end (default: no end on a terminal, and 1 elsewhere)")
	return inspecting(stateDir, cmd, func(in inspection, _ []string) error {
		forPeople := show.Top
		if file, ok := in.out.(*os.File); ok && isatty.IsTerminal(file.Fd()) {
			forPeople = show.TopInPlace
		} else if !cmd.Flags().Changed("count") {
			*count = 1
		}
		query := url.Values{"interval": {interval.String()}, "limit": {fmt.Sprint(*limit)}}
		for n := uint32(0); *count == 0 || n < *count; n++ {
			if err := printRoute(in, api.TopPath, query, forPeople); in.ctx.Err() != nil {
				break // Ctrl-C is the usual way out.
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}

func metricsCommand(stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "metrics",
		Short:   "Print the counters of a running UPF, in Prometheus's format",
		Example: "  upf metrics | grep hopon_dropped",
		Args:    cli.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			text, err := api.NewClient(*stateDir).Metrics(cmd.Context())
			if err == nil {
				_, err = cmd.OutOrStdout().Write(text)
			}
			return err
		},
	}
}
