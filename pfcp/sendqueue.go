package pfcp

import (
	"net/netip"
	"sync/atomic"

	"github.com/rs/zerolog"

	"hopon/pfcp/internal/udp"
)

// maxBatchesInTransit is how many batches the agent may be ahead of their sending.
const maxBatchesInTransit = 4

// outgoing is the messages of one batch.
type outgoing struct {
	datagrams []udp.Datagram
	repeats   []bool // which of them were sent before
}

// A sendQueue holds N4's messages until the journal has all that they tell of, and then sends them in order.
// Sending is a fifth of a request's cost, so while more requests wait, another goroutine does it.
type sendQueue struct {
	socket  socket
	metrics *metrics
	log     zerolog.Logger

	unsent    outgoing
	due       chan outgoing // to the other goroutine
	emptied   chan outgoing // back from it, so that their room is used again
	inTransit atomic.Int32
}

func newSendQueue(socket socket, metrics *metrics, log zerolog.Logger) *sendQueue {
	return &sendQueue{
		socket: socket, metrics: metrics, log: log,
		due: make(chan outgoing, maxBatchesInTransit), emptied: make(chan outgoing, maxBatchesInTransit),
	}
}

// add queues a message until the next flush.
func (q *sendQueue) add(msg []byte, to netip.AddrPort, again bool) {
	q.unsent.datagrams = append(q.unsent.datagrams, udp.Datagram{Peer: to, Payload: msg})
	q.unsent.repeats = append(q.unsent.repeats, again)
}

// flush sends what is queued. A caller that is idle sends it itself, which is sooner done,
// unless that would overtake an earlier batch.
func (q *sendQueue) flush(idle bool) {
	switch {
	case len(q.unsent.datagrams) == 0:
	case idle && q.inTransit.Load() == 0:
		q.unsent = q.transmit(q.unsent)
	default:
		q.inTransit.Add(1)
		q.due <- q.unsent
		select {
		case q.unsent = <-q.emptied:
		default:
			q.unsent = outgoing{}
		}
	}
}

// run is the other goroutine. It returns after close, once it has sent all that was flushed.
func (q *sendQueue) run() {
	for batch := range q.due {
		select {
		case q.emptied <- q.transmit(batch):
		default:
		}
		q.inTransit.Add(-1)
	}
}

func (q *sendQueue) close() { close(q.due) }

// transmit returns the batch emptied. A message that cannot be sent is as good as lost on the way.
func (q *sendQueue) transmit(batch outgoing) outgoing {
	for next := 0; next < len(batch.datagrams); {
		sent, err := q.socket.Write(batch.datagrams[next:])
		for end := next + sent; next < end; next++ {
			q.metrics.sent.count(batch.datagrams[next].Payload[1])
			if batch.repeats[next] {
				q.metrics.resent.Inc()
			}
		}
		if err != nil {
			q.log.Warn().Stringer("peer", batch.datagrams[next].Peer).Err(err).Msg("Cannot send on N4; check the route to the SMF")
			next++
		}
	}
	return outgoing{emptied(batch.datagrams), emptied(batch.repeats)}
}
