package steps

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
	"hopon/cp-stub/internal/trace"
)

func init() { scenario.Register[sessionOutcome]("fate") }

// sessionOutcome is the step fate. It checks, on N4 and in packets, which of a UE's sessions some steps keep and
// which they release.
type sessionOutcome struct {
	ueRef
	During    []scenario.Entry `yaml:"during,required"`
	Kept      []uint8          `yaml:"kept" each:"1 15"`
	Unchanged []uint8          `yaml:"unchanged" each:"1 15"`
	Released  []uint8          `yaml:"released" each:"1 15"`
}

func (f *sessionOutcome) Check() error {
	if len(f.Kept)+len(f.Unchanged)+len(f.Released) == 0 {
		return errors.New("checks nothing: list sessions as kept, unchanged or released")
	}
	return nil
}

func (f *sessionOutcome) Run(ctx context.Context, r *scenario.Run) error {
	if r.Wire == nil {
		return errNoWire
	}
	before := map[uint8]placement{}
	for _, number := range slices.Concat(f.Kept, f.Unchanged, f.Released) {
		var err error
		if before[number], err = locateAndPing(ctx, r, msg.SessionID{UE: f.UE, Number: number}); err != nil {
			return err
		}
	}
	first := len(r.Trace.All())
	if err := r.Steps(ctx, f.During); err != nil {
		return err
	}
	for _, number := range f.Released {
		if err := before[number].checkReleased(ctx, r, first); err != nil {
			return fmt.Errorf("session %d should be released: %w", number, err)
		}
	}
	for _, number := range slices.Concat(f.Kept, f.Unchanged) {
		if err := before[number].checkKept(ctx, r, first, slices.Contains(f.Unchanged, number)); err != nil {
			return fmt.Errorf("session %d should be kept: %w", number, err)
		}
	}
	return nil
}

// deletions returns the details of a leg's Session Deletion Requests and Responses.
func deletions(entries []trace.Entry, l smf.Leg) (requests, responses [][]string) {
	for _, e := range entries {
		details := strings.Split(e.Detail, ", ")
		if e.To == l.UPF && e.Name == "Session Deletion Request" && slices.Contains(details, smf.SEIDDetail(l.SEID)) {
			requests = append(requests, details)
		}
		if e.From == l.UPF && e.Name == "Session Deletion Response" && slices.Contains(details, smf.SEIDDetail(l.LocalSEID)) {
			responses = append(responses, details)
		}
	}
	return requests, responses
}

func (p placement) checkKept(ctx context.Context, r *scenario.Run, first int, unchanged bool) error {
	for _, l := range p.legs {
		requests, _ := deletions(r.Trace.All()[first:], l)
		if slices.ContainsFunc(requests, func(details []string) bool { return unchanged || slices.Contains(details, smf.ReasonDetail) }) {
			return fmt.Errorf("%s was asked to delete it", l.UPF)
		}
	}
	now, err := locateAndPing(ctx, r, p.id)
	if err != nil {
		return err
	}
	if unchanged && (now.local != p.local || !slices.Equal(now.legs, p.legs)) {
		return fmt.Errorf("it had %s and %v, and now has %s and %v", p.local, p.legs, now.local, now.legs)
	}
	r.Report("fate", "%s is kept, with %s", p.id, now.local)
	return nil
}

func (p placement) checkReleased(ctx context.Context, r *scenario.Run, first int) error {
	for _, l := range p.legs {
		var requests, responses [][]string
		err := eventually(ctx, func() error {
			requests, responses = deletions(r.Trace.All()[first:], l)
			return count{1, anyCount.high}.check("answered deletions at "+l.UPF, uint64(len(responses)))
		})
		reasoned := r.Topology.UPF(l.UPF).ReleaseReason
		switch {
		case err != nil:
			return err
		case len(requests) != 1 || slices.Contains(requests[0], smf.ReasonDetail) != reasoned:
			return fmt.Errorf("expected one deletion at %s, with a Release Reason (%t), got %v", l.UPF, reasoned, requests)
		case !slices.Contains(responses[0], "Cause 1") || l.Anchor && !slices.Contains(responses[0], smf.FinalUsageDetail):
			return fmt.Errorf("expected %s to accept with the final usage, got %v", l.UPF, responses[0])
		}
		gnb := r.GNBs[r.Topology.GNBs[0].Name]
		told := gnb.ErrorIndications()
		if err := p.probe(ctx, r, l); err != nil {
			return err
		}
		err = eventually(ctx, func() error {
			return count{1, anyCount.high}.check("Error Indications from "+l.UPF, gnb.ErrorIndications()-told)
		})
		if err != nil {
			return err
		}
	}
	if s, err := r.UEs[p.id.UE].Session(p.id.Number); err == nil && s == p.session {
		return errors.New("the UE still has it")
	}
	r.Report("fate", "%s is released, and its address and tunnels carry nothing", p.id)
	return nil
}
