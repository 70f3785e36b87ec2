package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"hopon/internal/session"
)

const (
	pageSize       = 1000
	maxConnections = 32
	timeout        = 30 * time.Second
)

// A Source is what the API reads.
type Source struct {
	Sessions func(ctx context.Context, after uint64, limit int) ([]session.Listing, error)
	Traffic  func(seid uint64) session.Traffic
	Metrics  prometheus.Gatherer
}

// MetricsHandler serves /metrics alone, which is safe to offer on a network.
func (s Source) MetricsHandler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.Metrics, promhttp.HandlerOpts{}))
	return mux
}

// Handler serves every route.
func (s Source) Handler() http.Handler {
	mux := s.MetricsHandler()
	mux.HandleFunc("GET /v1/sessions", s.listSessions)
	return mux
}

func (s Source) listSessions(w http.ResponseWriter, r *http.Request) {
	after, badAfter := number(r.URL.Query(), "after", 0, 0, 1<<64-1)
	limit, badLimit := number(r.URL.Query(), "limit", pageSize, 1, pageSize)
	if err := errors.Join(badAfter, badLimit); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	listings, err := s.Sessions(r.Context(), after, int(limit))
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	page := Page{Sessions: make([]Session, len(listings))}
	for i, l := range listings {
		page.Sessions[i] = summarise(l, s.Traffic(l.Session.SEID))
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(page) // fails only if the client has gone
}

func number(query url.Values, name string, absent, least, most uint64) (uint64, error) {
	if !query.Has(name) {
		return absent, nil
	}
	n, err := strconv.ParseUint(query.Get(name), 10, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%s is %q: give a number from %d to %d", name, query.Get(name), least, most)
	}
	return n, nil
}

// Serve answers requests until the context ends and the last has been answered.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler: handler, ReadTimeout: timeout, WriteTimeout: timeout, MaxHeaderBytes: 16 << 10,
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return server.Shutdown(context.WithoutCancel(ctx))
	}
}
