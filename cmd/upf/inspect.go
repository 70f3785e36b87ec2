package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"hopon/internal/api"
)

// inspectCommands are those that read a running UPF.
func inspectCommands(stateDir *string) []*cobra.Command {
	return []*cobra.Command{sessionsCommand(stateDir), metricsCommand(stateDir)}
}

func sessionsCommand(stateDir *string) *cobra.Command {
	cmd := &cobra.Command{Use: "sessions", Short: "List the sessions of a running UPF", Args: cobra.NoArgs}
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object a line")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client := api.NewClient(*stateDir)
		if *asJSON {
			lines := json.NewEncoder(cmd.OutOrStdout())
			return client.Sessions(cmd.Context(), func(page []api.Session) error {
				for _, s := range page {
					if err := lines.Encode(s); err != nil {
						return err
					}
				}
				return nil
			})
		}
		table := api.NewTable(cmd.OutOrStdout())
		err := client.Sessions(cmd.Context(), table.Print)
		if err == nil && table.Empty() {
			cmd.PrintErrln("No sessions.")
		}
		return err
	}
	return cmd
}

func metricsCommand(stateDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "metrics",
		Short:   "Print the counters of a running UPF, in Prometheus's format",
		Example: "  upf metrics | grep hopon_dropped",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			text, err := api.NewClient(*stateDir).Metrics(cmd.Context())
			if err == nil {
				_, err = cmd.OutOrStdout().Write(text)
			}
			return err
		},
	}
}
