package smfclient

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// EstablishMany establishes count sessions, with up to inFlight requests in flight and at most 1024, and stops at
// the first failure. The goroutine that receives a response also sends the next request. That saves waking a
// goroutine for each, which leaves more of a small machine to the UPF under test. So ies and done must not wait for
// the client. They are called one at a time.
func (a *Association) EstablishMany(ctx context.Context, count, inFlight int, ies func(n int) []*ie.IE, done func(n int, s *Session, response Message)) error {
	p := &pipeline{association: a, count: count, ies: ies, done: done, flights: make([]flight, min(max(inFlight, 1), maxInFlight)), ended: make(chan error, 1)}
	p.locked(func() {
		for i := range p.flights {
			p.launch(&p.flights[i])
		}
	})
	const looksPerT1 = 4
	looks := time.NewTicker(max(a.client.config.T1/looksPerT1, 1))
	defer looks.Stop()
	for {
		select {
		case err := <-p.ended:
			return err
		case <-looks.C:
			p.locked(p.resend)
		case <-ctx.Done():
			p.locked(func() { p.end(context.Cause(ctx)) })
		case <-a.client.done:
			p.locked(func() { p.end(net.ErrClosed) })
		}
	}
}

type pipeline struct {
	association *Association
	count       int
	ies         func(int) []*ie.IE
	done        func(int, *Session, Message)
	ended       chan error

	mu              sync.Mutex
	flights         []flight
	begun, answered int
	over            bool
}

// A flight is a slot for one request that awaits its answer. It is free if it has no session.
type flight struct {
	session *Session
	request Message
	sent    time.Time
	tries   int
}

func (p *pipeline) locked(act func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.over {
		act()
	}
}

// launch puts the next request, if there is one, in the place of one that has been answered.
func (p *pipeline) launch(f *flight) {
	*f = (flight{})
	if p.answered >= p.count {
		p.end(nil)
	}
	if p.over || p.begun == p.count {
		return
	}
	a, n := p.association, p.begun
	p.begun++
	f.request = Message{Peer: a.UPF, Type: message.MsgTypeSessionEstablishmentRequest}
	f.session, f.request.IEs = a.begin(p.ies(n))
	a.client.expect(&f.request, func(response Message) {
		p.locked(func() {
			s, err := f.session.established(response, judge(f.request, response, nil))
			if err != nil {
				p.end(err)
				return
			}
			p.done(n, s, response)
			p.answered++
			p.launch(f)
		})
	})
	p.send(f)
}

func (p *pipeline) send(f *flight) {
	c := p.association.client
	var err error
	f.sent, f.tries = time.Now(), f.tries+1
	if f.tries > c.config.Tries {
		err = c.noAnswer()
	} else {
		err = c.send(f.request)
	}
	if err != nil {
		p.end(judge(f.request, Message{}, err))
	}
}

func (p *pipeline) resend() {
	for i := range p.flights {
		if f := &p.flights[i]; !p.over && f.session != nil && time.Since(f.sent) >= p.association.client.config.T1 {
			p.send(f)
		}
	}
}

// end gives up the requests in flight.
func (p *pipeline) end(err error) {
	if p.over {
		return
	}
	for _, f := range p.flights {
		if f.session != nil {
			p.association.client.claim(transaction{f.request.Peer, f.request.Sequence})
			f.session.forget()
		}
	}
	p.over = true
	p.ended <- err
}
