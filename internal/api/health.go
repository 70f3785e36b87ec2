package api

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"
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

func (s Source) health(ctx context.Context) error {
	if _, err := s.N4.Sessions(ctx, 0, 0); err != nil {
		return fmt.Errorf("N4 does not answer: %w", err)
	}
	return nil
}
