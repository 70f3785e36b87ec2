// Package dn is the data network: the application servers behind N6, which answer the UEs' traffic. Package testbed
// gives each a host, and the traffic steps open their sockets there.
package dn

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/web"
	"hopon/internal/lab"
)

// A Server is a host in a data network.
type Server struct {
	Name      string
	Addresses []netip.Addr // its own first
	Host      *lab.Host    // nil if it is another machine, which can only be sent to
}

// Address returns the server's own IPv4 or IPv6 address, or the zero Addr.
func (s *Server) Address(is4 bool) netip.Addr {
	for _, addr := range s.Addresses {
		if addr.Is4() == is4 {
			return addr
		}
	}
	return netip.Addr{}
}

// StartHTTP answers every request on a port with the server's name and the client's address.
func (s *Server) StartHTTP(node bus.Node, port uint16) error {
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		client, _, _ := net.SplitHostPort(r.RemoteAddr)
		_, _ = fmt.Fprintf(w, "%s sees %s\n", s.Name, client) // The client notices a failure.
	})
	for _, addr := range s.Addresses {
		listener, err := s.Host.ListenTCP(netip.AddrPortFrom(addr, port))
		if err != nil {
			return err
		}
		web.Serve(node, listener, handler)
	}
	return nil
}

// Echo serves one TCP connection: it sends the server's name on a line, and then all that it receives.
// Closing the result stops the listening, but not that connection.
func (s *Server) Echo(addr netip.AddrPort) (io.Closer, error) {
	listener, err := s.Host.ListenTCP(addr)
	if err != nil {
		return nil, err
	}
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		// The client checks every octet, so it notices any failure here.
		_, _ = fmt.Fprintln(conn, s.Name)
		_, _ = io.Copy(conn, conn)
		_ = conn.Close()
	}()
	return listener, nil
}
