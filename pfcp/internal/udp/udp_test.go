package udp

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

func TestBatchesKeepTheirOrderAndTheirPeers(t *testing.T) {
	l := labtest.New(t)
	here, there := labtest.Host(t, l, "here"), labtest.Host(t, l, "there")
	labtest.Check(t, lab.Link(labtest.Port(here, "n4", "10.4.0.1/24", "fd04::1/64", "fe80::1/64"), labtest.Port(there, "eth", "10.4.0.2/24", "fd04::2/64", "fe80::2/64")))
	open := func(h *lab.Host, addr string) (s *Socket) {
		local := netip.MustParseAddrPort(addr)
		labtest.Check(t, h.Do(func() error {
			// By number, since package net remembers names from whichever namespace it saw first.
			conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: local.Addr().AsSlice(), Port: int(local.Port()), Zone: fmt.Sprint(new(zone).indexOf(local.Addr().Zone()))})
			if err == nil {
				s, err = Take(conn)
			}
			return err
		}))
		return s
	}
	for _, ends := range []struct{ ours, oursFromThere, theirs, theirsFromHere string }{
		{"10.4.0.1:8805", "10.4.0.1:8805", "10.4.0.2:300", "10.4.0.2:300"},
		{"[fd04::1]:8805", "[fd04::1]:8805", "[fd04::2]:300", "[fd04::2]:300"},
		{"[fe80::1%n4]:8805", "[fe80::1%eth]:8805", "[fe80::2%eth]:300", "[fe80::2%n4]:300"},
	} {
		ours, theirs := open(here, ends.ours), open(there, ends.theirs)
		var all []Datagram
		for n := range 2*batch + 1 {
			all = append(all, Datagram{netip.MustParseAddrPort(ends.oursFromThere), fmt.Append(nil, n)})
		}
		labtest.Check(t, there.Do(func() error {
			if n, err := theirs.Write([]Datagram{{netip.MustParseAddrPort("192.0.2.1:1"), nil}, all[0]}); n != 0 || err == nil {
				return fmt.Errorf("with no route for the first, it sent %d", n)
			}
			for sent := 0; sent < len(all); {
				n, err := theirs.Write(all[sent:])
				sent += n
				if err != nil {
					return err
				}
			}
			return nil
		}))
		got := 0
		labtest.Eventually(t, "all from "+ends.theirs, func() bool {
			labtest.Check(t, here.Do(func() error {
				_, err := ours.Read(func(d Datagram) {
					if d.Peer.String() != ends.theirsFromHere || string(d.Payload) != fmt.Sprint(got) {
						t.Errorf("datagram %d is %q from %v", got, d.Payload, d.Peer)
					}
					got++
				})
				return err
			}))
			return got == len(all)
		})
		ended := make(chan struct{})
		go func() {
			_ = ours.Wait() // it fails or not, as it begins after the close or before
			close(ended)
		}()
		labtest.Check(t, ours.Close())
		labtest.Check(t, theirs.Close())
		<-ended
	}
}
