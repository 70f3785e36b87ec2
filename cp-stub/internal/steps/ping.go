package steps

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[ping]("ping") }

// ping sends ICMP echo requests from a UE, each when the last is answered or given up.
type ping struct {
	flow
	Count  int `yaml:"count" range:"1 10000"`
	Size   int `yaml:"size" range:"0 65000"`
	Expect struct {
		route
		Lost count `yaml:"lost"`
	} `yaml:"expect"`
}

func (p *ping) Defaults() { p.Count, p.Size = 3, 56 }

func (p *ping) Run(ctx context.Context, r *scenario.Run) error {
	e, err := p.resolve(r)
	if err != nil {
		return err
	}
	network, request, reply := "ip4:1", icmp.Type(ipv4.ICMPTypeEcho), icmp.Type(ipv4.ICMPTypeEchoReply)
	if e.remote.Is6() {
		network, request, reply = "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	conn, err := e.session.Dial(ctx, network, e.remote.String())
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()

	onWire := p.Expect.watch(r, netip.AddrPortFrom(e.local, 0))
	echo := &icmp.Echo{ID: rand.N(1 << 16), Data: bytes.Repeat([]byte{0xa5}, p.Size)}
	var times []time.Duration
	var lost uint64
	for ; echo.Seq < p.Count && lost <= p.Expect.Lost.high && err == nil; echo.Seq++ {
		start := time.Now()
		err = exchange(conn.(*net.IPConn), icmp.Message{Type: request, Body: echo}, reply, p.Expect.Lost.waitFor())
		if errors.Is(err, os.ErrDeadlineExceeded) {
			lost, err = lost+1, nil
		} else if err == nil {
			times = append(times, time.Since(start))
		}
	}
	seen, misrouted := onWire()
	text := fmt.Sprintf("%s to %s: %d of %d answered", p.UE, e.remote, len(times), echo.Seq)
	if len(times) > 0 {
		text += fmt.Sprintf(", at best in %v", slices.Min(times).Round(time.Microsecond))
	}
	r.Report("ping", "%s%s", text, seen)
	return errors.Join(err, p.Expect.Lost.check("lost", lost), misrouted)
}

// exchange sends an echo request and waits for a reply with the same contents.
func exchange(conn *net.IPConn, request icmp.Message, reply icmp.Type, limit time.Duration) error {
	b, err := request.Marshal(nil)
	if err != nil {
		return err
	}
	if _, err := conn.Write(b); err != nil {
		return err
	}
	if err := conn.SetReadDeadline(time.Now().Add(limit)); err != nil {
		return err
	}
	const header = 4 // type, code and checksum
	for got := make([]byte, 1<<16); ; {
		n, _, err := conn.ReadFrom(got) // Unlike Read, it strips the IPv4 header.
		if err != nil {
			return err
		}
		if m, err := icmp.ParseMessage(reply.Protocol(), got[:n]); err == nil && m.Type == reply && bytes.Equal(got[header:n], b[header:]) {
			return nil
		}
	}
}
