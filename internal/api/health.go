package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"hopon/internal/observe"
)

const (
	healthPath    = "/healthz"
	readinessPath = "/readyz"
	// patience is how long N4 may be busy before a probe fails.
	patience = 5 * time.Second
)

func probe(test func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), patience)
		defer cancel()
		answerProbe(w, test(ctx))
	}
}

func answerProbe(w http.ResponseWriter, fault error) {
	if fault != nil {
		http.Error(w, fault.Error(), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n") // fails only if the client has gone
}

// health fails only for what a restart may mend.
func (s Source) health(ctx context.Context) error {
	if _, err := s.N4.Status(ctx); err != nil {
		return fmt.Errorf("N4 does not answer: %w", err)
	}
	s.Datapath.Traffic(0) // It takes the datapath's lock, so the probe times out if that is stuck.
	return nil
}

func (s Source) readiness(ctx context.Context) error {
	n4, err := s.N4.Status(ctx)
	if err != nil {
		return fmt.Errorf("N4 does not answer: %w", err)
	}
	if reasons := unready(n4, s.Datapath.Status()); len(reasons) > 0 {
		return errors.New(strings.Join(reasons, "; "))
	}
	return nil
}

// unready says why new sessions should go elsewhere. Having no SMF is no reason: one may wait for readiness.
func unready(n4 observe.N4, dp observe.Datapath) []string {
	if n4.Draining {
		return []string{"the UPF is being drained"}
	}
	return dp.Missing
}
