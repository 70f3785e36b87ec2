package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"hopon/cp-stub/internal/border"
	"hopon/cp-stub/internal/steps"
	"hopon/cp-stub/internal/testbed"
	"hopon/internal/cli"
)

const (
	maxCrossers   = 60000
	maxCycles     = 1000
	maxInactivity = 10 * time.Minute
)

type borderFlags struct {
	ues, cycles        int
	inactivity, within time.Duration
	plot, binary       string
	keep               bool
}

func borderCommand() *cobra.Command {
	var f borderFlags
	cmd := &cobra.Command{
		Use:   "border",
		Short: "Measure prompt release at a slice's border beside release by inactivity",
		Long: "Measure prompt release at a slice's border beside release by inactivity, in a lab, as root.\n\n" +
			"It fails if a session's final usage is missing, a UE that stays loses a packet,\n" +
			"the UPF's sessions, TEIDs, addresses or rule memory do not come back, or its memory grows.",
		Example: "  sudo cp-stub border --plot border.svg\n  sudo cp-stub border --cycles 100",
		Args:    cli.NoArguments,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.measure(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.ues, "ues", 10000, "`NUMBER` of UEs that cross")
	flags.IntVar(&f.cycles, "cycles", 1, "`NUMBER` of crossings with prompt release")
	flags.DurationVar(&f.inactivity, "inactivity", 10*time.Second, "`TIME` of silence after which the UPF reports a session")
	flags.DurationVar(&f.within, "within", 0, "fail if the first prompt release takes longer than this `TIME`")
	flags.BoolVar(&f.keep, "keep", false, "give each UE a second session, which is handed over")
	flags.StringVar(&f.plot, "plot", "", "draw the UPF's session count in `FILE`, as SVG")
	declareBinary(cmd, &f.binary)
	return cmd
}

func (f *borderFlags) check() error {
	switch {
	case f.ues < 1 || f.ues > maxCrossers:
		return fmt.Errorf("--ues is %d: give 1 to %d", f.ues, maxCrossers)
	case f.cycles < 1 || f.cycles > maxCycles:
		return fmt.Errorf("--cycles is %d: give 1 to %d", f.cycles, maxCycles)
	case f.inactivity < time.Second || f.inactivity > maxInactivity || f.inactivity%time.Second != 0:
		return fmt.Errorf("--inactivity is %v: give whole seconds, from 1s to %v", f.inactivity, maxInactivity)
	}
	return nil
}

// measure plays the built-in scenario, whose last step is a stream with the two crossings in its midst.
func (f *borderFlags) measure(cmd *cobra.Command) (err error) {
	if err := f.check(); err != nil {
		return err
	}
	s, err := readScenario("border")
	if err != nil {
		return err
	}
	var files outputs
	defer func() { err = errors.Join(err, files.close()) }()
	plot := files.create("plot", f.plot)
	if files.err != nil {
		return nil
	}
	crossings := steps.During(s.Steps[len(s.Steps)-1])
	prompt, byInactivity := crossings[0].(*steps.Cross), crossings[1].(*steps.Cross)
	prompt.Count, prompt.Cycles, byInactivity.Count = f.ues, f.cycles, f.ues
	s.UPFs[0].MaxSessions, s.UPFs[0].Inactivity = f.ues+len(s.Subscribers), f.inactivity
	if f.keep {
		s.UPFs[1].MaxSessions = 2 * f.ues
		for i, crossing := range []*steps.Cross{prompt, byInactivity} {
			kept := s.Subscriber(crossing.UE).Sessions[0]
			kept.Slice = s.UPFs[1].Slice
			s.Subscribers[i].Sessions = append(s.Subscribers[i].Sessions, kept)
		}
	}
	if _, err := s.Play(cmd.Context(), testbed.OwnLab{UPF: f.binary}, cmd.OutOrStdout(), false); err != nil {
		return err
	}
	files.write(plot, func() string { return border.Plot(prompt.Result, byInactivity.Result) })
	took := prompt.Result.Took()
	if f.within > 0 && took > f.within {
		return fmt.Errorf("prompt release took %v, more than --within allows: try an idle machine", took.Round(time.Millisecond))
	}
	return nil
}
