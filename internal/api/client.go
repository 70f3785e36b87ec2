package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hopon/internal/packets"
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

// stream returns the body of a route's answer, which may last as long as the context.
func (c *Client) stream(ctx context.Context, path string, query url.Values) (io.ReadCloser, error) {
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
	body, err := c.stream(ctx, path, query)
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
	return c.Find(ctx, nil, 0, each)
}

// Find is Sessions with the route's parameters, and for at most limit sessions unless that is zero.
func (c *Client) Find(ctx context.Context, filter url.Values, limit int, each func([]Session) error) error {
	query := url.Values{}
	maps.Copy(query, filter)
	for left := limit; limit == 0 || left > 0; {
		if limit != 0 {
			query.Set("limit", fmt.Sprint(min(left, maxPage)))
		}
		var page Page
		err := c.Get(ctx, SessionsPath, query, &page)
		if err == nil && len(page.Sessions) > 0 {
			err = each(page.Sessions)
		}
		if err != nil || page.Next == 0 {
			return err
		}
		query.Set("after", fmt.Sprint(page.Next))
		left -= len(page.Sessions)
	}
	return nil
}

// ParameterFor returns the query parameter for what a person has typed: seid for a number, and otherwise ue.
func ParameterFor(name string) string {
	if _, err := parseNumber("seid", name, 64); err == nil {
		return "seid"
	}
	return "ue"
}

// Lookup returns the sessions that a name stands for: a SEID, or a UE's address.
func (c *Client) Lookup(ctx context.Context, name string) (found []Session, err error) {
	filter := url.Values{ParameterFor(name): {name}}
	if _, err := parseUE(name); err != nil && filter.Has("ue") {
		return nil, fmt.Errorf("%q names no session: give a UE's address, or a SEID as `upf sessions` prints it", name)
	}
	err = c.Find(ctx, filter, maxOfOneUE+1, func(page []Session) error {
		found = append(found, page...)
		return nil
	})
	if err == nil && len(found) == 0 {
		err = fmt.Errorf("%s names no session of this UPF: see `upf sessions`", name)
	} else if len(found) > maxOfOneUE {
		err = tooMany(name)
	}
	return found, err
}

// Capture takes the parameters of a packets.Request, and calls begun once packets are being copied.
// When the context ends, so does the capture, but what the UPF has by then is still written.
func (c *Client) Capture(ctx context.Context, query url.Values, to io.Writer, begun func()) (packets.Summary, error) {
	request, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var conn net.Conn
	impatience := context.AfterFunc(ctx, abort)
	body, err := c.stream(httptrace.WithClientTrace(request, &httptrace.ClientTrace{GotConn: func(i httptrace.GotConnInfo) { conn = i.Conn }}), capturePath, query)
	if impatience(); err != nil {
		return packets.Summary{}, err
	}
	defer func() { _ = body.Close() }() // it was only read
	begun()

	var summary packets.Summary
	relayed := make(chan error, 1)
	go func() {
		var err error
		summary, err = packets.Relay(to, body)
		relayed <- err
	}()
	select {
	case err := <-relayed:
		return summary, err
	case <-ctx.Done():
		_ = conn.(*net.UnixConn).CloseWrite() // if that fails, so does the reading
	}
	select {
	case err := <-relayed:
		return summary, err
	case <-time.After(timeout):
		return packets.Summary{}, errors.New("gave up waiting for the end of the capture: the UPF, or what reads the output, has stalled")
	}
}
