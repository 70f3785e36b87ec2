package pfcp

import (
	"net/netip"
	"sync/atomic"

	"hopon/pfcp/internal/udp"
)

// maxMails is how many turns the agent may be ahead of their sending.
const maxMails = 4

// A mail is the messages of one turn.
type mail struct {
	datagrams []udp.Datagram
	repeats   []bool // which of them were sent before
}

// A postbox takes the sending, a fifth of a request's cost, to another CPU while requests are waiting.
type postbox struct {
	unsent      mail
	mails, sent chan mail // the latter have their room used again
	inTransit   atomic.Int32
}

func newPostbox() postbox {
	return postbox{mails: make(chan mail, maxMails), sent: make(chan mail, maxMails)}
}

// write queues a message until the journal has all that it tells of.
func (a *Agent) write(msg []byte, to netip.AddrPort, again bool) {
	a.unsent = mail{append(a.unsent.datagrams, udp.Datagram{Peer: to, Payload: msg}), append(a.unsent.repeats, again)}
}

// dispatchMail sends what is queued, in order. With nothing else to do, it is sooner done here.
func (a *Agent) dispatchMail() {
	switch {
	case len(a.unsent.datagrams) == 0:
	case a.inbox.empty() && a.inTransit.Load() == 0:
		a.unsent = a.transmit(a.unsent)
	default:
		a.inTransit.Add(1)
		a.mails <- a.unsent
		select {
		case a.unsent = <-a.sent:
		default:
			a.unsent = mail{}
		}
	}
}

// sendMails returns when their channel is closed and empty.
func (a *Agent) sendMails() {
	for m := range a.mails {
		select {
		case a.sent <- a.transmit(m):
		default:
		}
		a.inTransit.Add(-1)
	}
}

// transmit returns the mail emptied. A message that cannot be sent is as good as lost on the way.
func (a *Agent) transmit(m mail) mail {
	for next := 0; next < len(m.datagrams); {
		sent, err := a.socket.Write(m.datagrams[next:])
		for end := next + sent; next < end; next++ {
			a.metrics.sent.count(m.datagrams[next].Payload[1])
			if m.repeats[next] {
				a.metrics.resent.Inc()
			}
		}
		if err != nil {
			a.faults.Warn().Stringer("peer", m.datagrams[next].Peer).Err(err).Msg("Cannot send on N4; check the route to the SMF")
			next++
		}
	}
	return mail{emptied(m.datagrams), emptied(m.repeats)}
}
