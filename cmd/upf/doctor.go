package main

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"hopon/internal/cli"
	"hopon/internal/doctor"
)

func doctorCommand(o *options) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "doctor",
		Short:   "Check this host for the flags of `upf run`, and print a remedy for each fault",
		Example: "  upf doctor --n4 10.4.0.1 --n3 eth1 --n6 eth2 --ue-pool 10.45.0.0/16\n  upf doctor --config /etc/hopon/upf.yaml",
		Args:    cli.NoArguments,
	}
	asJSON := cmd.Flags().Bool("json", false, "print the report as one JSON object")
	o.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := o.resolve(cmd.Context()); err != nil {
			return err
		}
		report, err := doctor.Examine(cmd.Context(), doctor.Config{Datapath: o.datapath, N4: o.n4, StateDir: o.stateDir})
		if err != nil {
			return err
		}
		if *asJSON {
			out := json.NewEncoder(cmd.OutOrStdout())
			out.SetEscapeHTML(false)
			err = out.Encode(report)
		} else {
			_, err = fmt.Fprint(cmd.OutOrStdout(), report)
		}
		if err == nil && report.Faults() > 0 {
			err = fmt.Errorf("faults that keep the UPF from working: %d", report.Faults())
		}
		return err
	}
	return cmd
}
