package main

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

const (
	maxSessions = 1<<22 - 2 // what the pool holds
	patience    = 2 * time.Minute
)

var (
	pool   = netip.MustParsePrefix("10.64.0.0/10")
	n4     = netip.MustParseAddrPort("10.4.0.1:8805")
	smf    = netip.MustParseAddrPort("10.4.0.2:8805")
	n3     = netip.MustParseAddrPort("10.3.0.1:2152")
	gnb    = netip.MustParseAddrPort("10.3.0.2:2152")
	n6     = netip.MustParseAddr("10.6.0.1")
	server = netip.MustParseAddrPort("10.6.0.2:7000")
)

// A site is a upf between an SMF, a gNB and a server.
type site struct {
	host        *lab.Host
	command     []string
	stateDir    string
	process     *lab.Process
	cpu         time.Duration // of the process, as last read
	client      *smfclient.Client
	association *smfclient.Association
	gnb, server *net.UDPConn
	sessions    []session
}

func newSite(ctx context.Context, l *lab.Lab, binary string, sessions int, flags []string) (s *site, err error) {
	s = &site{sessions: make([]session, sessions)}
	if s.host, err = l.Host("upf"); err != nil {
		return nil, err
	}
	// On a real disk, where the journal is no part of the memory.
	if s.stateDir, err = os.MkdirTemp("", "capacity"); err != nil {
		return nil, err
	}
	l.OnClose(func() error { return os.RemoveAll(s.stateDir) })
	var conn *net.UDPConn
	pins, err := l.BPFFS()
	err = errors.Join(err, s.connect(l, "n4", n4.Addr(), smf, &conn), s.connect(l, "n3", n3.Addr(), gnb, &s.gnb), s.connect(l, "n6", n6, server, &s.server))
	if err != nil {
		return nil, err
	}
	s.client = smfclient.New(conn, smfclient.Config{})
	s.command = append([]string{
		binary, "run", "--n4", n4.String(), "--n3", "n3", "--n6", "n6", "--state-dir", s.stateDir, "--pin-dir", filepath.Join(pins, "upf"),
		"--ue-pool", poolFor(sessions).String(), "--max-sessions", fmt.Sprint(sessions),
	}, flags...)
	if err := s.start(ctx); err != nil {
		return nil, err
	}
	s.association, err = s.client.Associate(ctx, n4)
	return s, err
}

// poolFor returns the smallest pool that will do.
func poolFor(sessions int) netip.Prefix {
	return netip.PrefixFrom(pool.Addr(), 32-bits.Len(uint(sessions+1)))
}

// connect gives the upf a port, with a host that listens at its far end.
func (s *site) connect(l *lab.Lab, port string, near netip.Addr, far netip.AddrPort, conn **net.UDPConn) error {
	host, err := l.Host(port)
	if err != nil {
		return err
	}
	subnet := func(a netip.Addr) []netip.Prefix { return []netip.Prefix{netip.PrefixFrom(a, 24)} }
	if err := lab.Link(lab.Port{Host: s.host, Name: port, Addrs: subnet(near)}, lab.Port{Host: host, Name: "eth", Addrs: subnet(far.Addr())}); err != nil {
		return err
	}
	*conn, err = host.ListenUDP(far)
	return errors.Join(err, host.AddRoute(lab.Route{To: pool, Via: near}))
}

// start returns when N4 answers.
func (s *site) start(ctx context.Context) error {
	process, err := s.host.Start(s.command[0], s.command[1:]...)
	if err != nil {
		return err
	}
	s.process, s.cpu = process, 0
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	go func() {
		select {
		case <-process.Done():
			cancel()
		case <-ctx.Done():
		}
	}()
	if err := s.client.AwaitReady(ctx, n4); err != nil {
		return fmt.Errorf("%w; the upf printed: %s", err, process.Output())
	}
	_, err = s.cpuSince()
	return err
}
