package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"
)

const (
	maxConnections = 32 // of each listener
	timeout        = 30 * time.Second
	// farewell is how long a client that has stopped reading can delay the UPF's exit.
	farewell = 2 * time.Second
)

// A Server has the local socket, and perhaps a port for scrapes and probes. Until Run it
// answers the health routes, and keeps other requests waiting.
type Server struct {
	servers        []*http.Server
	listeners      []net.Listener
	local, network http.Handler // set before started is closed
	started        chan struct{}
	failed         chan error
	cancel         context.CancelFunc
	closing        sync.Once
	reading        sync.RWMutex // held by each request, and for good by Close
}

// Open locks the state directory and listens there, and on the TCP address unless that is empty.
func Open(stateDir, address string) (*Server, error) {
	local, err := Listen(stateDir)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{started: make(chan struct{}), failed: make(chan error, 2), cancel: cancel}
	s.serve(ctx, local, &s.local)
	if address != "" {
		scrapes, err := net.Listen("tcp", address)
		if err != nil {
			s.Close()
			return nil, fmt.Errorf("--metrics needs a free address and port, such as 127.0.0.1:9464: %w", err)
		}
		s.serve(ctx, scrapes, &s.network)
	}
	return s, nil
}

func (s *Server) serve(ctx context.Context, listener net.Listener, routes *http.Handler) {
	server := &http.Server{
		ReadTimeout: timeout, WriteTimeout: timeout, MaxHeaderBytes: 16 << 10,
		BaseContext: func(net.Listener) context.Context { return ctx },
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if s.awaitStart(w, r) && s.reading.TryRLock() {
				defer s.reading.RUnlock()
				(*routes).ServeHTTP(w, r)
			}
		}),
	}
	s.servers, s.listeners = append(s.servers, server), append(s.listeners, listener)
	go func() { s.failed <- server.Serve(netutil.LimitListener(listener, maxConnections)) }()
}

// awaitStart reports whether the UPF runs. If not, it has answered.
func (s *Server) awaitStart(w http.ResponseWriter, r *http.Request) bool {
	select {
	case <-s.started:
		return true
	default:
	}
	starting := errors.New("the UPF is starting")
	switch r.URL.Path {
	case healthPath:
		answerProbe(w, nil)
	case readinessPath:
		answerProbe(w, starting)
	default:
		select {
		case <-s.started:
			return true
		case <-r.Context().Done():
			http.Error(w, "the UPF did not start", http.StatusServiceUnavailable)
		}
	}
	return false
}

// Run serves every route until the context ends, and then closes the server. Call it once.
func (s *Server) Run(ctx context.Context, source Source) error {
	defer s.Close()
	s.local, s.network = source.handler(), source.publicHandler()
	close(s.started)
	select {
	case err := <-s.failed:
		return err
	case <-ctx.Done():
		return nil
	}
}

// Close returns once no request reads the source any more, so that its memory may be unmapped.
func (s *Server) Close() {
	s.closing.Do(func() {
		s.cancel()
		for i, server := range s.servers {
			cutOff := time.AfterFunc(farewell, func() { _ = server.Close() })
			_ = server.Shutdown(context.Background()) // its error is that of closing the listener
			cutOff.Stop()
			_ = s.listeners[i].Close() // in case Serve had not begun
		}
		s.reading.Lock()
	})
}
