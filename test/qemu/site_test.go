//go:build qemu

package qemu_test

import (
	"bytes"
	"context"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"hopon/internal/api"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// patience bounds every wait. Emulation on a busy machine takes minutes to verify the programs.
const patience = 10 * time.Minute

var (
	n4Addr, smfAddr    = netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")
	n3Addr, gnbAddr    = netip.MustParseAddr("10.3.0.1"), netip.MustParseAddr("10.3.0.2")
	n6Addr, serverAddr = netip.MustParseAddr("10.6.0.1"), netip.MustParseAddr("10.6.0.2")
	ueAddr, pool       = netip.MustParseAddr("10.45.0.2"), netip.MustParsePrefix("10.45.0.0/16")
)

// A site is a UPF between a RAN and a data network. A test gives them the interfaces n3 and n6.
type site struct {
	t                *testing.T
	lab              *lab.Lab
	host, ran, dn    *lab.Host
	stateDir, pinDir string
	upf              *lab.Process
	uplink           smfclient.Tunnel
	ueMTU            int
}

func newSite(t *testing.T) *site {
	t.Helper()
	l := labtest.New(t)
	s := &site{t: t, lab: l, host: labtest.Host(t, l, "upf"), ran: labtest.Host(t, l, "ran"), dn: labtest.Host(t, l, "dn")}
	var err error
	s.stateDir, err = l.TempDir()
	check(t, err)
	s.pinDir, err = l.BPFFS()
	check(t, err)
	return s
}

// address sets up n3 and n6 at both ends.
func (s *site) address() {
	s.t.Helper()
	give := func(h *lab.Host, iface string, a netip.Addr) {
		check(s.t, h.SetUp(iface, true))
		check(s.t, h.AddAddr(iface, netip.PrefixFrom(a, 24)))
	}
	give(s.host, "n3", n3Addr)
	give(s.ran, "n3", gnbAddr)
	give(s.host, "n6", n6Addr)
	give(s.dn, "n6", serverAddr)
	check(s.t, s.host.AddRoute(lab.Route{To: netip.MustParsePrefix("0.0.0.0/0"), Via: serverAddr}))
	check(s.t, s.dn.AddRoute(lab.Route{To: pool, Via: n6Addr}))
}

// launch starts `upf run` or `upf doctor`, and does not wait for it.
func (s *site) launch(command string, flags ...string) *lab.Process {
	s.t.Helper()
	p, err := s.host.Start("upf", slices.Concat([]string{
		command, "--n4", n4Addr.String(), "--n3", "n3", "--n6", "n6", "--ue-pool", pool.String(),
		"--state-dir", s.stateDir, "--pin-dir", s.pinDir, "--max-sessions", "64", "--echo-interval", "0",
	}, flags)...)
	check(s.t, err)
	return p
}

// run starts the UPF, which must last until the test ends, and then stop cleanly.
func (s *site) run(flags ...string) {
	s.t.Helper()
	s.upf = s.launch("run", flags...)
	s.t.Cleanup(func() {
		if s.t.Failed() {
			text, _ := api.NewClient(s.stateDir).Metrics(context.Background()) // It may have none yet.
			s.t.Logf("the UPF's log and counters:\n%s%s", s.upf.Output(), bytes.Join(regexp.MustCompile(`(?m)^hopon_.* [^0].*\n`).FindAll(text, -1), nil))
		}
		s.upf.Signal(syscall.SIGTERM)
		if err := s.await(s.upf); err != nil {
			s.t.Errorf("the UPF did not stop cleanly: %v\n%s", err, s.upf.Output())
		}
	})
	s.awaitOutput(s.upf, `"message":"ready"`)
}

func (s *site) awaitOutput(p *lab.Process, words string) {
	s.t.Helper()
	eventually(s.t, words, func() bool {
		select {
		case <-p.Done():
			s.t.Fatalf("a program ended with %v before it was used:\n%s", p.Wait(), p.Output())
		default:
		}
		return strings.Contains(p.Output(), words)
	})
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s did not come in %v", what, patience)
		}
	}
}

// await returns how a process ends.
func (s *site) await(p *lab.Process) error {
	s.t.Helper()
	select {
	case <-p.Done():
	case <-time.After(patience):
		s.t.Fatalf("a program did not end in %v:\n%s", patience, p.Output())
	}
	return p.Wait()
}

func (s *site) metrics() string {
	s.t.Helper()
	text, err := api.NewClient(s.stateDir).Metrics(s.t.Context())
	check(s.t, err)
	return string(text)
}

func (s *site) metric(series string) int {
	s.t.Helper()
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (.*)$`).FindStringSubmatch(s.metrics())
	if found == nil {
		s.t.Fatalf("the UPF has no metric %s", series)
	}
	value, err := strconv.ParseFloat(found[1], 64)
	check(s.t, err)
	return int(value)
}
