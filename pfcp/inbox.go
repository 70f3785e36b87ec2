package pfcp

import (
	"bytes"
	"hash/maphash"
	"net/netip"

	"github.com/wmnsk/go-pfcp/message"
)

const (
	// inboxSize and senderShare are in slots, of which a datagram takes one for each 2 KiB begun.
	inboxSize   = 16384
	senderShare = inboxSize / 2
	urgentSize  = 1024
	urgentShare = urgentSize / 4
	slotSize    = 2048
	// backlog is the queue from which signs of life go ahead. Below it, everything keeps its order.
	backlog = 256
)

type datagram struct {
	from    netip.AddrPort
	payload []byte
}

// An inbox empties the socket faster than requests can be served. So under a flood it is the
// inbox that chooses what to drop, and not the kernel, which would drop heartbeats too.
type inbox struct{ ordinary, urgent receiveQueue }

// A receiveQueue counts the slots that its datagrams take: in all, and by a hash of the sender's address.
type receiveQueue struct {
	queue    chan datagram
	share    int32
	seed     maphash.Seed
	used     int32
	bySender [1024]int32
}

func newInbox() *inbox {
	return &inbox{
		receiveQueue{queue: make(chan datagram, inboxSize), share: senderShare, seed: maphash.MakeSeed()},
		receiveQueue{queue: make(chan datagram, urgentSize), share: urgentShare, seed: maphash.MakeSeed()},
	}
}

// offer copies a datagram in, unless the inbox or its sender's share is full.
func (in *inbox) offer(d datagram) bool {
	return len(in.ordinary.queue) >= backlog && isUrgent(d.payload) && in.urgent.add(d) || in.ordinary.add(d)
}

func (in *inbox) empty() bool { return len(in.ordinary.queue)+len(in.urgent.queue) == 0 }

// isUrgent picks what tells either side that the other lives: a heartbeat, or the answer to a report.
func isUrgent(b []byte) bool {
	const followOn = 1 << 2
	return len(b) > 1 && b[0]&followOn == 0 && (b[1] <= message.MsgTypeHeartbeatResponse || b[1] == message.MsgTypeSessionReportResponse)
}

func (l *receiveQueue) add(d datagram) bool {
	slots, sender := l.cost(d)
	if int(l.used+slots) > cap(l.queue) || *sender+slots > l.share {
		return false
	}
	l.used += slots
	*sender += slots
	l.queue <- datagram{d.from, bytes.Clone(d.payload)}
	return true
}

// taken frees the slots of a datagram that has left the queue.
func (l *receiveQueue) taken(d datagram) datagram {
	slots, sender := l.cost(d)
	l.used -= slots
	*sender -= slots
	return d
}

func (l *receiveQueue) cost(d datagram) (slots int32, sender *int32) {
	return int32(len(d.payload)/slotSize + 1), &l.bySender[maphash.Comparable(l.seed, d.from.Addr())%uint64(len(l.bySender))]
}
