package pfcp

import (
	"fmt"
	"testing"

	"github.com/wmnsk/go-pfcp/message"
)

// The first batches' answers are sent on another goroutine, and the last one's may not be.
func TestAnswersToABacklogKeepTheirOrder(t *testing.T) {
	simulate(t, func(r *rig) {
		var requests [][]byte
		var want, got []uint32
		for n := range 4 * maxBatchesInTransit * requestsPerBatch {
			request := r.establishment(plainRules(fmt.Sprint("10.0.0.", n+1))...)
			requests, want = append(requests, must(request.Marshal())), append(want, request.Sequence())
		}
		r.agent.calls <- func() {
			for _, request := range requests {
				r.agent.inbox.offer(datagram{r.addr, request})
			}
		}
		r.pass(0)
		for _, m := range r.take(message.MsgTypeSessionEstablishmentResponse) {
			got = append(got, m.Sequence())
		}
		equal(t, "answers", got, want)
		equal(t, "answers counted", r.metric("hopon_pfcp_messages_total", "sent", "session_establishment_response"), len(want))
	})
}
