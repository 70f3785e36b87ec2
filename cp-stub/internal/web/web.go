// Package web holds the HTTP server and client that the NEF, the AFs and the data network's servers share, so that
// all have the same limits on size, time and connections.
package web

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"hopon/cp-stub/internal/bus"
)

// MaxBody bounds the body of a request, and of a response that is read.
const MaxBody = 64 << 10

const (
	maxConnections = 256 // that a listener serves at once
	maxHeader      = 16 << 10
	timeout        = 30 * time.Second
)

// Serve answers requests on a listener until the run ends.
func Serve(node bus.Node, listener net.Listener, handler http.Handler) {
	node.Go(func(ctx context.Context) error {
		server := &http.Server{Handler: handler, ReadTimeout: timeout, MaxHeaderBytes: maxHeader}
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		if err := server.Serve(netutil.LimitListener(listener, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
}

// client uses no proxy and follows no redirect, so that it reaches only the address that it is given.
var client = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true, MaxConnsPerHost: maxConnections, MaxResponseHeaderBytes: maxHeader},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	Timeout:       timeout,
}

// Send makes a request with a JSON body, and a bearer token unless that is empty.
func Send(ctx context.Context, method, url, token string, body any) (status int, answer []byte, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return 0, nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(data))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := client.Do(request)
	if err != nil {
		return 0, nil, err
	}
	answer, err = io.ReadAll(io.LimitReader(response.Body, MaxBody))
	return response.StatusCode, answer, errors.Join(err, response.Body.Close())
}
