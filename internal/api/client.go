package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/danielgtaylor/huma/v2"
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
	return &Client{http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
}

// Stream returns the body of a route's answer, which may last as long as the context.
func (c *Client) Stream(ctx context.Context, path string, query url.Values) (io.ReadCloser, error) {
	address := url.URL{Scheme: "http", Host: "upf", Path: path, RawQuery: query.Encode()}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // the made-up URL would only confuse
	}
	if response.StatusCode != http.StatusOK {
		return nil, errors.Join(refusal(response), response.Body.Close())
	}
	return response.Body, nil
}

// refusal puts an answer that is no success into words.
func refusal(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10)) // what has come is enough
	var problem huma.ErrorModel
	if json.Unmarshal(body, &problem) != nil || problem.Detail == "" {
		return fmt.Errorf("the UPF answers %s: %s", response.Status, strings.TrimSpace(string(body)))
	}
	if len(problem.Errors) == 0 {
		return errors.New(problem.Detail)
	}
	var faults []error
	for _, e := range problem.Errors {
		faults = append(faults, fmt.Errorf("%s: %s", strings.TrimPrefix(e.Location, "query."), e.Message))
	}
	return errors.Join(faults...)
}

func (c *Client) read(ctx context.Context, path string, query url.Values) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("the UPF has not answered in %v: see its log", timeout))
	defer cancel()
	body, err := c.Stream(ctx, path, query)
	if err != nil {
		return nil, err
	}
	all, err := io.ReadAll(body)
	return all, errors.Join(err, body.Close())
}

// Get decodes the JSON that a route answers with.
func (c *Client) Get(ctx context.Context, path string, query url.Values, into any) error {
	body, err := c.read(ctx, path, query)
	if err != nil {
		return err
	}
	return json.Unmarshal(body, into)
}

// Metrics returns the Prometheus text.
func (c *Client) Metrics(ctx context.Context) ([]byte, error) { return c.read(ctx, metricsPath, nil) }

// Sessions hands over every session, a page at a time.
func (c *Client) Sessions(ctx context.Context, each func([]Session) error) error {
	for after := uint64(0); ; {
		var page Page
		if err := c.Get(ctx, "/v1/sessions", url.Values{"after": {fmt.Sprint(after)}}, &page); err != nil || len(page.Sessions) == 0 {
			return err
		}
		if err := each(page.Sessions); err != nil {
			return err
		}
		after = page.Sessions[len(page.Sessions)-1].SEID
	}
}
