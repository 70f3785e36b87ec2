package pfcp

import (
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// This file has what N4 does for OAI beyond TS 29.244, or against it.

// confirmRestart follows a Heartbeat Request with a later Recovery Time Stamp. OAI puts the present time
// in its requests, and its true stamp only in responses. So this is a reason to ask, and no proof of a restart.
func (a *Agent) confirmRestart(smf *association) { a.beat(smf) }

// causeOfReportResponse takes a Session Report Response without a Cause, as OAI sends it, for an acceptance.
func (a *Agent) causeOfReportResponse(response wire.Message) wire.Cause {
	if f, ok := a.decode(response).Find(ie.Cause); ok {
		return wire.Cause(f.Uint8())
	}
	return wire.Accepted
}

// responseMayHaveUsage reports whether a Session Modification Response may have the reports that are due.
// OAI cannot read one that has any, and never asks for them, so they go there only beside those that were asked for.
func responseMayHaveUsage(draft *rules.Draft) bool { return draft.Asks }

// pack puts each report in a request of its own, since OAI reads only one. Reports that
// belong together, which OAI never asks for, share one.
func (a *Agent) pack(s *state, reports []usage.Report) {
	size := 1
	for i := range reports {
		if reports[i].Related() {
			size = maxReportsPerMessage
		}
	}
	for len(reports) > 0 {
		n := min(size, len(reports))
		a.post(&report{session: s, kind: reportUSAR, usage: reports[:n]})
		reports = reports[n:]
	}
}
