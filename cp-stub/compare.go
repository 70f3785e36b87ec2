package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"hopon/cp-stub/internal/comparison"
	"hopon/cp-stub/internal/steps"
	"hopon/cp-stub/internal/testbed"
	"hopon/internal/cli"
)

const (
	maxRoundTrips = 8
	maxRoundTrip  = time.Second
	maxHandovers  = 5000
)

type compareFlags struct {
	roundTrips   []time.Duration
	handovers    int
	plot, binary string
}

func compareCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Measure a standard path switch beside hop-on",
		Long: "Measure a standard path switch beside hop-on, in a lab, as root.\n\n" +
			"It fails if hop-on sends a packet to the old gNB, loses or doubles one,\n" +
			"or depends on the signalling round trip.",
		Example: "  sudo cp-stub compare --plot comparison.svg",
		Args:    cli.NoArguments,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.compare(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.DurationSliceVar(&f.roundTrips, "round-trips", []time.Duration{5 * time.Millisecond, 20 * time.Millisecond, 100 * time.Millisecond},
		"`TIMES` from a Path Switch Request to its acknowledgement")
	flags.IntVar(&f.handovers, "handovers", 100, "`NUMBER` of each kind at each round trip")
	flags.StringVar(&f.plot, "plot", "", "draw the result in `FILE`, as SVG")
	declareBinary(cmd, &f.binary)
	return cmd
}

func (f *compareFlags) compare(cmd *cobra.Command) (err error) {
	if len(f.roundTrips) == 0 || len(f.roundTrips) > maxRoundTrips || slices.Min(f.roundTrips) < 0 || slices.Max(f.roundTrips) > maxRoundTrip {
		return fmt.Errorf("--round-trips: give 1 to %d times of at most %v, such as 5ms,20ms", maxRoundTrips, maxRoundTrip)
	}
	if f.handovers < 1 || f.handovers > maxHandovers {
		return fmt.Errorf("--handovers is %d: give 1 to %d", f.handovers, maxHandovers)
	}
	var files outputs
	defer func() { err = errors.Join(err, files.close()) }()
	plot := files.create("plot", f.plot)
	if files.err != nil {
		return nil
	}
	var pairs []comparison.Pair
	for _, roundTrip := range f.roundTrips {
		cmd.PrintErrf("Measuring %d handovers of each kind at a round trip of %v.\n", f.handovers, roundTrip)
		pair, err := f.measure(cmd.Context(), roundTrip)
		if err != nil {
			return err
		}
		pairs = append(pairs, pair)
	}
	files.write(plot, func() string { return comparison.Plot(pairs) })
	files.write(cmd.OutOrStdout(), func() string { return comparison.Table(pairs) })
	return comparison.Check(pairs)
}

// measure plays the built-in scenario of the comparison, whose last step measures.
func (f *compareFlags) measure(ctx context.Context, roundTrip time.Duration) (comparison.Pair, error) {
	s, err := readScenario("comparison")
	if err != nil {
		return comparison.Pair{}, err
	}
	step := s.Steps[len(s.Steps)-1].Step().(*steps.Compare)
	s.SignallingDelay, step.Handovers = roundTrip/steps.PathSwitchMessages, f.handovers
	_, err = s.Play(ctx, testbed.OwnLab{UPF: f.binary}, io.Discard, false)
	if errors.Is(err, comparison.ErrMissed) {
		err = nil // The caller prints the figures first, and then checks the target itself.
	}
	return step.Result, err
}
