package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
)

// A Client talks to the UPF that has a state directory.
type Client struct{ http http.Client }

// NewClient connects only when it is used.
func NewClient(stateDir string) *Client {
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		dir, err := os.Open(stateDir)
		if err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", socketPath(dir))
			_ = dir.Close() // it was only read
		}
		if errors.Is(err, os.ErrPermission) {
			return nil, fmt.Errorf("no permission to use the socket in %q: run as the UPF's user, usually root", stateDir)
		} else if err != nil {
			return nil, fmt.Errorf("no UPF is running with --state-dir %q: start one, or give the directory that it uses", stateDir)
		}
		return conn, nil
	}
	return &Client{http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: timeout}}
}

func (c *Client) get(ctx context.Context, route string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://upf"+route, nil)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // the made-up URL would only confuse
	}
	body, err := io.ReadAll(response.Body)
	if err = errors.Join(err, response.Body.Close()); err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("the UPF answers %s: %s", response.Status, body)
	}
	return body, err
}

// Metrics returns the Prometheus text.
func (c *Client) Metrics(ctx context.Context) ([]byte, error) { return c.get(ctx, "/metrics") }

// Sessions hands over every session, a page at a time.
func (c *Client) Sessions(ctx context.Context, each func([]Session) error) error {
	for after := uint64(0); ; {
		body, err := c.get(ctx, fmt.Sprint("/v1/sessions?after=", after))
		if err != nil {
			return err
		}
		var page Page
		if err := json.Unmarshal(body, &page); err != nil || len(page.Sessions) == 0 {
			return err
		}
		if err := each(page.Sessions); err != nil {
			return err
		}
		after = page.Sessions[len(page.Sessions)-1].SEID
	}
}
