package main

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"hopon/internal/lab"
)

const ueMTU = 1400

// tcp compares one connection's goodput. The gNB is an XDP program, so that the UPF is not lost in its cost.
func (p plan) tcp(ctx context.Context) error {
	p.heading("Gbit/s of one TCP connection through veth, without offloads")
	return withBeds(ctx, p.upfs(floor), 1, func(beds []*testbed) error {
		if err := establishAll(ctx, beds, 1); err != nil {
			return err
		}
		var up, down []*series
		for _, bed := range beds {
			ue, dn, err := bed.connectUE(ctx)
			if err != nil {
				return err
			}
			up = append(up, &series{name: bed.name, measure: func() (float64, error) { return transfer(ue, dn, p.packets*100) }})
			down = append(down, &series{name: bed.name, measure: func() (float64, error) { return transfer(dn, ue, p.packets*100) }})
		}
		if err := p.compare(ctx, "uplink", 2, up...); err != nil {
			return err
		}
		return p.compare(ctx, "downlink", 2, down...)
	})
}

// connectUE puts a host behind the far end of N3, and returns both ends of a connection from there to the server.
func (b *testbed) connectUE(ctx context.Context) (ue, dn *net.TCPConn, err error) {
	s, radio := b.sessions[0], netip.MustParsePrefix("10.2.0.1/24")
	phone, err := b.lab.Host("ue")
	if err != nil {
		return nil, nil, err
	}
	err = errors.Join(
		connect(phone, b.far, "radio", radio, radio.Addr().Next()), phone.SetMTU("radio", ueMTU), phone.AddAddr("lo", netip.PrefixFrom(s.ue, 32)),
		phone.AddRoute(lab.Route{To: anyIPv4, Via: radio.Addr().Next()}),
		b.far.AddAddr("lo", netip.PrefixFrom(server, 32)), b.far.AddRoute(lab.Route{To: pool, Via: n6.Addr()}),
		b.endTunnel(b.far, "radio", "n3", b.host, s.tunnelled(nil)), b.endTunnel(b.far, "n3", "radio", phone, nil))
	if b.command == nil {
		err = errors.Join(err, b.endTunnel(b.host, "n6", "n3", b.far, s.tunnelled(nil)), b.endTunnel(b.host, "n3", "n6", b.far, nil))
	}
	to := netip.AddrPortFrom(server, serverPort)
	listener, listenErr := b.far.ListenTCP(to)
	if err := errors.Join(err, listenErr); err != nil {
		return nil, nil, err
	}
	err = phone.Do(func() error {
		conn, err := (&net.Dialer{Timeout: patience, LocalAddr: &net.TCPAddr{IP: s.ue.AsSlice()}}).DialContext(ctx, "tcp", to.String())
		if err == nil {
			ue = conn.(*net.TCPConn)
			b.lab.OnClose(ue.Close)
		}
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	if dn, err = listener.AcceptTCP(); err == nil {
		b.lab.OnClose(dn.Close)
	}
	return ue, dn, err
}

// endTunnel has a host pass frames from one port to another, adding a tunnel's headers or, if there are none, stripping them.
func (b *testbed) endTunnel(h *lab.Host, in, out string, next *lab.Host, headers []byte) error {
	strips := stream{way: way{uplink: headers == nil}}
	programs, err := b.load(strips, frameFor(attrs(next, out).HardwareAddr, headers), attrs(h, out).Index, asBuilt)
	if err != nil {
		return err
	}
	l, err := attach(h, in, programs.TunnelEnd)
	if err == nil {
		b.lab.OnClose(l.Close)
	}
	return err
}

// transfer keeps both ends on one CPU, or their places would count for more than the UPF.
func transfer(from, to *net.TCPConn, bytes int) (gbps float64, err error) {
	began := time.Now()
	if err := errors.Join(from.SetDeadline(began.Add(patience)), to.SetDeadline(began.Add(patience))); err != nil {
		return 0, err
	}
	var ends errgroup.Group
	for _, move := range []func([]byte) (int, error){from.Write, func(b []byte) (int, error) { return io.ReadFull(to, b) }} {
		ends.Go(func() error {
			return onCPU(allowedCPUs()[0], func() (err error) {
				const block = 1 << 16
				for left, data := bytes, make([]byte, block); left > 0 && err == nil; left -= block {
					_, err = move(data[:min(left, block)])
				}
				return err
			})
		})
	}
	err = ends.Wait()
	return float64(8*bytes) / float64(time.Since(began)), err
}
