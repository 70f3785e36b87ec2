// Package smfclient is the SMF's side of N4 (TS 29.244): it builds PFCP requests from plain rule values,
// retransmits them, and answers a UPF's heartbeats and reports. cp-stub and the UPF's tests drive a UPF with it. It
// shares no code with package pfcp, the UPF's side, so that a mistake in one is not hidden by the same mistake in
// the other.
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
	// maxReports bounds the reports that wait for the caller, and also those remembered in order to recognise
	// repeats.
	maxReports   = 4096
	sequenceMask = 1<<24 - 1
)

// ErrNoAnswer says that a request and all its retransmissions went unanswered.
var ErrNoAnswer = errors.New("no answer")

// Config holds a client's options, none of which is required.
type Config struct {
	T1    time.Duration // between retransmissions; 3 s if zero
	Tries int           // N1 + 1; 4 if zero
	// Recovery is the Recovery Time Stamp. A client that continues an earlier one's associations gives that one's.
	// Zero means the present time.
	Recovery time.Time
	// Observe sees every message sent and received, repeats included. It must not block.
	Observe func(Message)
	// Gate sees each message received before it is acted on. While it blocks, the client receives nothing else.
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
	pending  map[transaction]func(Message)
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
		pending: map[transaction]func(Message){}, sessions: map[uint64]*Session{},
		// A UPF keeps its responses for a while, to answer retransmissions. Starting from the clock keeps this
		// client from reusing the sequence numbers of an earlier one at the same address, and getting that one's
		// responses.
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
	return response, judge(request, response, err)
}

// judge returns an error if an exchange failed, or if its response is of the wrong type or does not accept.
func judge(request, response Message, err error) error {
	switch {
	case err != nil:
	case response.Type != request.Type+1:
		err = fmt.Errorf("answered with a %s", response.Name())
	case request.Type != message.MsgTypeHeartbeatRequest && response.Cause() != ie.CauseRequestAccepted:
		err = &Refusal{response}
	default:
		return nil
	}
	return fmt.Errorf("%s to %s: %w", request.Name(), request.Peer.Addr(), err)
}

// expect gives a request its sequence number, and registers take for its first response. The goroutine that
// receives calls take, so it must not block.
func (c *Client) expect(request *Message, take func(Message)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sequence = (c.sequence + 1) & sequenceMask
	request.Sequence = c.sequence
	c.pending[transaction{request.Peer, request.Sequence}] = take
}

// claim removes a pending transaction, and returns the function registered for its response, or nil.
func (c *Client) claim(t transaction) func(Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	take := c.pending[t]
	delete(c.pending, t)
	return take
}

func (c *Client) noAnswer() error {
	return fmt.Errorf("%w after %d tries: check that a UPF listens there and can reach %s", ErrNoAnswer, c.config.Tries, c.addr)
}

func (c *Client) exchange(ctx context.Context, request Message) (Message, error) {
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	case <-ctx.Done():
		return Message{}, context.Cause(ctx)
	}
	responses := make(chan Message, 1)
	c.expect(&request, func(response Message) { responses <- response })
	defer func() { c.claim(transaction{request.Peer, request.Sequence}) }()

	for range c.config.Tries {
		if err := c.send(request); err != nil {
			return Message{}, err
		}
		select {
		case response := <-responses:
			return response, nil
		case <-time.After(c.config.T1):
		case <-c.done:
			return Message{}, net.ErrClosed
		case <-ctx.Done():
			return Message{}, context.Cause(ctx)
		}
	}
	return Message{}, c.noAnswer()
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
		// If there is none, the response is late or repeated.
		if take := c.claim(transaction{m.Peer, m.Sequence}); take != nil {
			take(m)
		}
	}
}

func (c *Client) answer(request Message, seid uint64, ies ...*ie.IE) {
	// An answer that cannot be sent is no worse than one that is lost: the UPF repeats its request.
	_ = c.send(Message{Peer: request.Peer, Type: request.Type + 1, SEID: seid, Sequence: request.Sequence, IEs: ies})
}
