// Package smfclient is the SMF's side of N4 (TS 29.244).
// It shares no code with the UPF's side, so that each can check the other.
package smfclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// Port is where every PFCP entity listens.
const Port = 8805

const (
	// maxInFlight bounds the requests that await an answer. Further callers wait their turn.
	maxInFlight = 1024
	// maxReports bounds the reports that the caller has not taken, and those remembered as answered.
	maxReports   = 4096
	sequenceMask = 1<<24 - 1
)

// ErrNoAnswer says that a request and all its retransmissions went unanswered.
var ErrNoAnswer = errors.New("no answer")

// Config holds a client's options, none of which is required.
type Config struct {
	T1    time.Duration // between retransmissions; 3 s if zero
	Tries int           // N1 + 1; 4 if zero
	// Recovery is the Recovery Time Stamp, for a client that goes on where another stopped; the present if zero.
	Recovery time.Time
	// Observe sees every message sent and received, repeats included. It must not block.
	Observe func(Message)
	// Gate sees each message received before it is acted on. While it blocks, the client is deaf.
	Gate func(Message)
}

// A Client is one SMF. It is safe for concurrent use.
type Client struct {
	conn     *net.UDPConn
	config   Config
	addr     netip.Addr
	nodeID   *ie.IE
	recovery time.Time
	slots    chan struct{}
	reports  chan Report
	answered answers // used by receive alone
	done     chan struct{}

	mu       sync.Mutex
	sequence uint32
	pending  map[transaction]chan Message
	lastSEID uint64
	sessions map[uint64]*Session // by the SMF's SEID; as many as the UPFs accept
}

type transaction struct {
	peer     netip.AddrPort
	sequence uint32
}

// New serves a socket until it is closed. The socket must be bound to one address, which
// becomes the Node ID, and to Port if a UPF's requests are to arrive.
func New(conn *net.UDPConn, config Config) *Client {
	config.T1, config.Tries = cmp.Or(config.T1, 3*time.Second), cmp.Or(config.Tries, 4)
	c := &Client{
		conn: conn, config: config, recovery: cmp.Or(config.Recovery, time.Now()),
		addr:  conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(),
		slots: make(chan struct{}, maxInFlight), reports: make(chan Report, maxReports), done: make(chan struct{}),
		pending: map[transaction]chan Message{}, sessions: map[uint64]*Session{},
		// A UPF may still hold its answers to the last client at this address.
		sequence: uint32(time.Now().UnixMicro()),
	}
	c.nodeID = ie.NewNodeIDHeuristic(c.addr.String())
	go c.receive()
	return c
}

// Close closes the socket and fails the requests in flight. It sends nothing.
func (c *Client) Close() error {
	err := c.conn.Close()
	<-c.done
	return err
}

// Request sends any request and returns its response. The SEID is ignored in node messages.
// If the response's Cause is not acceptance, the error is a *Refusal.
func (c *Client) Request(ctx context.Context, upf netip.AddrPort, kind uint8, seid uint64, ies ...*ie.IE) (Message, error) {
	request := Message{Peer: upf, Type: kind, SEID: seid, IEs: ies}
	response, err := c.exchange(ctx, request)
	if err == nil && kind != message.MsgTypeHeartbeatRequest && response.Cause() != ie.CauseRequestAccepted {
		err = &Refusal{response}
	}
	if err != nil {
		return response, fmt.Errorf("%s to %s: %w", request.Name(), upf.Addr(), err)
	}
	return response, nil
}

func (c *Client) exchange(ctx context.Context, request Message) (Message, error) {
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	case <-ctx.Done():
		return Message{}, context.Cause(ctx)
	}
	responses := make(chan Message, 1)
	c.mu.Lock()
	c.sequence = (c.sequence + 1) & sequenceMask
	request.Sequence = c.sequence
	key := transaction{request.Peer, request.Sequence}
	c.pending[key] = responses
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.pending, key)
	}()

	for range c.config.Tries {
		if err := c.send(request); err != nil {
			return Message{}, err
		}
		select {
		case response := <-responses:
			if response.Type != request.Type+1 {
				return response, fmt.Errorf("answered with a %s", response.Name())
			}
			return response, nil
		case <-time.After(c.config.T1):
		case <-c.done:
			return Message{}, net.ErrClosed
		case <-ctx.Done():
			return Message{}, context.Cause(ctx)
		}
	}
	return Message{}, fmt.Errorf("%w after %d tries: check that a UPF listens there and can reach %s", ErrNoAnswer, c.config.Tries, c.addr)
}

func (c *Client) send(m Message) error {
	b, err := m.marshal()
	if err != nil {
		return err
	}
	m.Sent = true
	c.observe(m)
	_, err = c.conn.WriteToUDPAddrPort(b, m.Peer)
	return err
}

func (c *Client) observe(m Message) {
	if c.config.Observe != nil {
		c.config.Observe(m)
	}
}

func (c *Client) receive() {
	defer close(c.done)
	defer close(c.reports)
	buffer := make([]byte, 1<<16)
	for {
		n, peer, err := c.conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		for _, m := range parse(bytes.Clone(buffer[:n]), peer) {
			c.observe(m)
			if c.config.Gate != nil {
				c.config.Gate(m)
			}
			c.dispatch(m)
		}
	}
}

func (c *Client) dispatch(m Message) {
	accepted := ie.NewCause(ie.CauseRequestAccepted)
	switch m.Type {
	case message.MsgTypeHeartbeatRequest:
		c.answer(m, 0, ie.NewRecoveryTimeStamp(c.recovery))
	case message.MsgTypeAssociationSetupRequest:
		c.answer(m, 0, c.NodeID(), accepted, ie.NewRecoveryTimeStamp(c.recovery))
	case message.MsgTypeAssociationUpdateRequest, message.MsgTypeNodeReportRequest:
		c.deliver(Report{Message: m}, 0, c.NodeID(), accepted)
	case message.MsgTypeSessionReportRequest:
		c.sessionReport(m)
	default:
		c.mu.Lock()
		responses := c.pending[transaction{m.Peer, m.Sequence}]
		c.mu.Unlock()
		select {
		case responses <- m:
		default: // late or repeated
		}
	}
}

func (c *Client) answer(request Message, seid uint64, ies ...*ie.IE) {
	// An answer that cannot be sent is as one lost: the UPF asks again.
	_ = c.send(Message{Peer: request.Peer, Type: request.Type + 1, SEID: seid, Sequence: request.Sequence, IEs: ies})
}
