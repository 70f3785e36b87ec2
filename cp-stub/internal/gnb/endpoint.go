package gnb

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"hopon/cp-stub/internal/msg"
	"hopon/internal/gtpu"
)

// firstTEID is far from small numbers, so that an access node's TEIDs stand out in a capture.
const firstTEID = 0x5000_0001

// An Endpoint is a GTP-U socket. Several access nodes may share one.
type Endpoint struct {
	conn  *net.UDPConn
	addr  netip.Addr
	names map[netip.Addr]string

	errorIndications atomic.Uint64 // Error Indications received

	mu       sync.Mutex
	nextTEID uint32
	tunnels  map[uint32]receiver // three for each subscribed session, and the ready tunnels
}

// A receiver takes a tunnel's messages, and must not keep them.
type receiver func(m gtpu.Message, from string)

// NewEndpoint serves a socket until it is closed. Peers appear in the trace by the given names.
func NewEndpoint(conn *net.UDPConn, names map[netip.Addr]string) *Endpoint {
	addr := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	e := &Endpoint{conn: conn, addr: addr, names: names, nextTEID: firstTEID, tunnels: map[uint32]receiver{}}
	go e.serve()
	return e
}

// Open gives a new tunnel to a receiver.
func (e *Endpoint) Open(receive receiver) msg.Tunnel {
	e.mu.Lock()
	defer e.mu.Unlock()
	teid := e.nextTEID
	e.nextTEID++
	e.tunnels[teid] = receive
	return msg.Tunnel{Addr: e.addr, TEID: teid}
}

// Close ends a tunnel.
func (e *Endpoint) Close(t msg.Tunnel) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.tunnels, t.TEID)
}

// Send sends a message into a peer's tunnel.
func (e *Endpoint) Send(to msg.Tunnel, m gtpu.Message) {
	m.TEID = to.TEID
	e.write(netip.AddrPortFrom(to.Addr, gtpu.Port), m)
}

func (e *Endpoint) write(to netip.AddrPort, m gtpu.Message) {
	// A packet that cannot be sent is a lost packet, which the traffic steps notice.
	_, _ = e.conn.WriteToUDPAddrPort(m.Append(nil), to)
}

func (e *Endpoint) serve() {
	buffer := make([]byte, 1<<16)
	for {
		n, peer, err := e.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		m, err := gtpu.Parse(buffer[:n])
		if err != nil {
			continue
		}
		if m.Type == gtpu.ErrorIndication {
			e.errorIndications.Add(1)
		}
		if m.Type == gtpu.EchoRequest {
			e.write(peer, gtpu.NewEchoResponse(m))
			continue
		}
		e.mu.Lock()
		receive := e.tunnels[m.TEID]
		e.mu.Unlock()
		if receive != nil && (m.Type == gtpu.GPDU || m.Type == gtpu.EndMarker) {
			receive(m, e.name(peer.Addr()))
		}
	}
}

func (e *Endpoint) name(peer netip.Addr) string {
	if name, ok := e.names[peer]; ok {
		return name
	}
	return peer.String()
}
