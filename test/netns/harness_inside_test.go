package netns_test

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
)

// scrapes is where tests put --metrics.
var scrapes = netip.AddrPortFrom(n4Addr, 9464)

// lines runs a command, and returns its output with single spaces between the columns.
func (u *upf) lines(args ...string) []string {
	u.t.Helper()
	return squeezed(u.command(args...))
}

func squeezed(text string) (all []string) {
	for line := range strings.Lines(text) {
		all = append(all, strings.Join(strings.Fields(line), " "))
	}
	return all
}

// objects runs a command with --json.
func objects[T any](u *upf, args ...string) (all []T) {
	u.t.Helper()
	for line := range strings.Lines(u.command(append(args, "--json")...)) {
		all = append(all, decoded[T](u.t, line))
	}
	return all
}

// complaint runs a command that must fail, and returns all that it prints.
func (u *upf) complaint(args ...string) string {
	u.t.Helper()
	out, err := exec.Command(labtest.UPF(u.t), append(args, "--state-dir", u.stateDir)...).CombinedOutput()
	if err == nil {
		u.t.Fatalf("upf %v succeeded with %s", args, out)
	}
	return string(out)
}

func mentions(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, w := range words {
		if !strings.Contains(text, w) {
			t.Fatalf("%q is missing from:\n%s", w, text)
		}
	}
}

// A reply is to an HTTP request.
type reply struct {
	status int
	body   string
}

func ask(t testing.TB, method, path string, dial func(context.Context) (net.Conn, error)) reply {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) }}}
	r, err := http.NewRequestWithContext(t.Context(), method, "http://upf"+path, nil)
	check(t, err)
	response, err := client.Do(r)
	check(t, err)
	body, err := io.ReadAll(response.Body)
	check(t, err)
	check(t, response.Body.Close())
	return reply{response.StatusCode, string(body)}
}

// locally asks on the local socket.
func (u *upf) locally(method, path string) reply {
	u.t.Helper()
	return ask(u.t, method, path, func(ctx context.Context) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(u.stateDir, "upf.sock"))
	})
}

// remotely asks at the address of --metrics, from the SMF's host.
func (b *bed) remotely(path string) reply {
	b.t.Helper()
	return ask(b.t, http.MethodGet, path, func(ctx context.Context) (net.Conn, error) { return b.cp.DialTCP(ctx, scrapes) })
}

// during is command, with a round of traffic repeated until it ends.
func (u *upf) during(round func(), args ...string) string {
	u.t.Helper()
	p, err := u.on.Start(labtest.UPF(u.t), append(args, "--state-dir", u.stateDir)...)
	check(u.t, err)
	settle(func() bool { round(); return hasEnded(p) })
	if err := p.Wait(); err != nil {
		u.t.Fatalf("upf %v: %v: %s", args, err, p.Output())
	}
	return p.Output()
}

func decoded[T any](t testing.TB, text string) (value T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &value))
	return value
}
