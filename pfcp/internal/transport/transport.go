// Package transport makes PFCP reliable over UDP (TS 29.244 clause 6.4): it resends the
// UPF's requests, and answers a repeated request with the response that it had before.
// One goroutine uses an Endpoint, the one that fires its timers.
package transport

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"

	"hopon/internal/codec"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

const sequenceMask = 1<<24 - 1

// An Endpoint is the UPF's end of N4.
type Endpoint struct {
	write  func(msg []byte, to netip.AddrPort, again bool)
	timers *clock.Timers
	t1     time.Duration
	n1     int

	sequence uint32
	open     map[uint32]*Request // callers bound their number
}

// New returns an Endpoint that sends with write, and resends a request n1 times, t1 apart.
func New(write func(msg []byte, to netip.AddrPort, again bool), timers *clock.Timers, t1 time.Duration, n1 int) *Endpoint {
	return &Endpoint{
		write: write, timers: timers, t1: t1, n1: n1,
		open: map[uint32]*Request{},
		// After a restart, the SMF must not take new requests for repeats of old ones.
		sequence: rand.Uint32(),
	}
}

// A Peer is where requests go, and whose answers are kept together.
type Peer struct {
	Addr netip.AddrPort
	// Other, if set, is a second port that the peer may listen on. Resends go to both
	// until one answers.
	Other netip.AddrPort
	// Fallback, if set, is the same node at another address. Resends go there too.
	Fallback *Peer
	answers  answers
}

// An Exchange is a request from a peer that awaits its answer. It holds none of the datagram.
type Exchange struct {
	Type uint8
	key  key
}

// From returns the sender.
func (x Exchange) From() netip.AddrPort { return x.key.from }

// ExchangeOf identifies a request, in the same way in every run.
func ExchangeOf(m wire.Message, from netip.AddrPort) Exchange {
	const spread = 0x9e3779b97f4a7c15
	return Exchange{Type: m.Type, key: key{from, m.Sequence, xxhash.Sum64(m.Body) ^ (m.SEID<<8|uint64(m.Type))*spread}}
}

// Code visits the exchange, for the journal.
func (x *Exchange) Code(c *codec.Codec) {
	codec.Ints(c, &x.Type)
	c.AddrPorts(&x.key.from)
	codec.Ints(c, &x.key.sequence)
	codec.Ints(c, &x.key.sum)
}

// Repeated reports whether the request was seen before, and answers it again if its answer is ready.
func (e *Endpoint) Repeated(p *Peer, x Exchange) bool {
	answer, ok := p.answers.find(x.key, clock.Now())
	if answer != nil {
		e.write(answer, x.From(), true)
	}
	return ok
}

// Defer notes that the answer comes later, so that a repeat is not carried out meanwhile.
func (p *Peer) Defer(x Exchange) { p.answers.store(x.key, nil, clock.Now()) }

// Recall stores an answer that an earlier run gave at some time, unless that is too long ago.
func (p *Peer) Recall(x Exchange, answer []byte, at clock.Instant) {
	if now := clock.Now(); now.Sub(at) < 2*answerLifetime {
		p.answers.store(x.key, answer, now)
	}
}

// Expire frees the answers that are too old, for a peer that has gone quiet.
func (p *Peer) Expire() { p.answers.age(clock.Now()) }

// Answer sends the response to a request, and stores it with p unless that is nil.
func (e *Endpoint) Answer(p *Peer, x Exchange, seid uint64, body []byte) (answer []byte) {
	answer = encode(wire.Message{Type: x.Type + 1, Sequence: x.key.sequence, SEID: seid, Body: body})
	if p != nil {
		p.answers.store(x.key, answer, clock.Now())
	}
	e.write(answer, x.From(), false)
	return answer
}

func encode(m wire.Message) []byte { return m.Append(make([]byte, 0, 16+len(m.Body))) }

// A Request is one of the UPF's own. It is open until it is answered or closed.
type Request struct {
	overdue  bool
	peer     *Peer
	msg      []byte
	kind     uint8
	sequence uint32
	left     int // resends
	timer    clock.Timer
	done     func(response *wire.Message)
}

// Request sends a request. done gets the response, which is valid only during the call, or
// nil when the resends have run out. The request is then closed. A message that has a
// sequence number, from an earlier run, keeps it if that is free.
func (e *Endpoint) Request(p *Peer, m wire.Message, done func(response *wire.Message)) *Request {
	for m.Sequence == 0 || e.open[m.Sequence] != nil {
		e.sequence = (e.sequence + 1) & sequenceMask
		m.Sequence = e.sequence
	}
	r := &Request{peer: p, msg: encode(m), kind: m.Type, sequence: m.Sequence, left: e.n1, done: done}
	e.open[r.sequence] = r
	e.transmit(r, false)
	return r
}

// Sequence returns the request's sequence number, which is never zero.
func (r *Request) Sequence() uint32 { return r.sequence }

// Keep opens again a request whose resends have run out, from within its done, so that a late
// response still counts.
func (e *Endpoint) Keep(r *Request) { e.open[r.sequence] = r }

// Repeat starts another round of resends of a kept request. Its sequence number is
// unchanged, so a peer that has seen it knows it.
func (e *Endpoint) Repeat(r *Request) {
	r.left = e.n1
	e.transmit(r, true)
}

// Recent reports whether a request, which may be nil, was first sent less than T1 ago.
func (r *Request) Recent() bool { return r != nil && !r.overdue }

// Remind sends a request once more, out of turn.
func (e *Endpoint) Remind(r *Request) {
	e.write(r.msg, r.peer.Addr, true)
	if r.peer.Fallback != nil {
		e.write(r.msg, r.peer.Fallback.Addr, true)
	}
}

// Close gives up a request, which may be nil or closed already. Its done is not called.
func (e *Endpoint) Close(r *Request) {
	if r != nil && e.open[r.sequence] == r {
		delete(e.open, r.sequence)
		e.timers.Stop(&r.timer)
	}
}

func (e *Endpoint) transmit(r *Request, again bool) {
	e.write(r.msg, r.peer.Addr, again)
	if again && r.peer.Other.IsValid() {
		e.write(r.msg, r.peer.Other, again)
	}
	if again && r.peer.Fallback != nil {
		e.write(r.msg, r.peer.Fallback.Addr, again)
	}
	e.timers.After(&r.timer, e.t1, func() {
		r.overdue = true
		if r.left == 0 {
			e.Close(r)
			r.done(nil)
			return
		}
		r.left--
		e.transmit(r, true)
	})
}

// Deliver hands a response to its request, and reports whether there was one. The SEID
// plays no part: SD-Core and OAI put their own in the header. The sender is the peer that
// the address belongs to, since a node may answer from another address than it was asked at.
func (e *Endpoint) Deliver(m wire.Message, from netip.AddrPort, sender *Peer) bool {
	r := e.open[m.Sequence]
	if r == nil || r.kind+1 != m.Type {
		return false
	}
	if r.peer.Addr.Addr() != from.Addr() && sender != r.peer && sender != r.peer.Fallback {
		return false
	}
	if from == r.peer.Addr || from == r.peer.Other {
		r.peer.Addr, r.peer.Other = from, netip.AddrPort{}
	}
	e.Close(r)
	r.done(&m)
	return true
}
