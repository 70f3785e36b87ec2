package pfcp

import (
	"net/netip"
	"testing"

	"github.com/wmnsk/go-pfcp/message"
)

func TestAFloodLeavesRoomForOthersAndForHeartbeats(t *testing.T) {
	in, flooder := newInbox(), netip.MustParseAddrPort("192.0.2.66:8805")
	request, heartbeat := []byte{0x21, message.MsgTypeSessionEstablishmentRequest}, []byte{0x20, message.MsgTypeHeartbeatRequest}
	taken := 0
	for in.offer(datagram{flooder, request}) {
		taken++
	}
	equal(t, "requests taken from one sender", taken, senderShare)
	equal(t, "its heartbeat goes ahead", in.offer(datagram{flooder, heartbeat}) && len(in.urgent.queue) == 1, true)
	// Of two others, one at least has another hash, but for one time in a million.
	others := in.offer(datagram{netip.MustParseAddrPort("192.0.2.1:1"), request}) || in.offer(datagram{netip.MustParseAddrPort("192.0.2.2:1"), request})
	equal(t, "another's request is taken", others, true)
	in.ordinary.taken(<-in.ordinary.queue)
	equal(t, "a large datagram fits one free slot", in.offer(datagram{flooder, append(request, make([]byte, slotSize)...)}), false)
	equal(t, "a small one does", in.offer(datagram{flooder, request}), true)
}
