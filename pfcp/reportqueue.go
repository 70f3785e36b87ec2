package pfcp

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// Report Type (clause 8.2.21).
const (
	reportDLDR = 1 << iota
	reportUSAR
	reportERIR
	reportUPIR
	reportUISR = 1 << 6
)

const (
	// window is how many reports an SMF has before it at once, so its answers set the pace.
	// They fit in a socket buffer of Linux's default size.
	window = 128
	// windowTime is the longest that a report keeps its place in the window. free5GC answers
	// only when its AMF or CHF has, and SD-Core answers some reports never.
	windowTime = 250 * time.Millisecond
)

// A reportQueue paces the Session Report Requests to one SMF. Its queues are bounded by what
// each session may have unanswered.
type reportQueue struct {
	urgent queue[*report] // a UE waits for these
	usage  queue[*report]
	owing  queue[*state] // sessions whose usage reports are made when their turn comes
	inUse  int           // places in the window
	refill clock.Timer
	closed bool
}

type queue[T any] []T

func (q *queue[T]) push(item T) { *q = append(*q, item) }

func (q *queue[T]) pop() T {
	item := (*q)[0]
	clear((*q)[:1])
	*q = (*q)[1:]
	return item
}

// A report is a Session Report Request that has not been answered.
type report struct {
	session *state
	kind    uint8
	detail  wire.Builder   // its IEs, but for Report Type and usage
	usage   []usage.Report // a report with these is repeated for as long as its session lives

	sequence uint32 // of its request, once it has been sent
	request  *transport.Request
	timer    clock.Timer // for its place in the window, or for its next round
	inWindow *association
	settled  bool
}

// post queues a report.
func (a *Agent) post(r *report) {
	r.session.reports = append(r.session.reports, r)
	a.touch(r.session)
	if r.kind == reportUISR {
		r.session.latestHop = r
	}
	r.enqueue()
}

func (r *report) enqueue() {
	if o := &r.session.smf.reportQueue; r.kind&(reportDLDR|reportERIR|reportUISR) != 0 {
		o.urgent.push(r)
	} else {
		o.usage.push(r)
	}
}

// sendReports sends what the window has room for.
func (a *Agent) sendReports(smf *association) {
	for o := &smf.reportQueue; o.inUse < window && !o.closed; {
		switch {
		case len(o.urgent) > 0:
			a.send(smf, o.urgent.pop())
		case len(o.usage) > 0:
			a.send(smf, o.usage.pop())
		case len(o.owing) > 0:
			a.makeUsageReports(o.owing.pop())
		default:
			return
		}
	}
}

func (a *Agent) send(smf *association, r *report) {
	if r.settled || r.inWindow != nil { // a late refusal can put it in the queue twice
		return
	}
	r.inWindow = smf
	smf.reportQueue.inUse++
	a.timers.After(&r.timer, windowTime, func() {
		r.leaveWindow()
		a.sendReports(smf)
	})
	if r.request != nil {
		a.endpoint.Repeat(r.request)
		return
	}
	b := a.compose()
	b.Bytes(ie.ReportType, r.kind)
	*b = append(*b, r.detail...)
	appendReports(b, ie.UsageReportWithinSessionReportRequest, r.usage)
	request := wire.Message{Type: message.MsgTypeSessionReportRequest, Sequence: r.sequence, SEID: r.session.remote, Body: *b}
	r.request = a.ask(smf.peerFor(r.session.cp), request, func(response *wire.Message) {
		r.leaveWindow()
		a.reported(r, response)
		a.sendReports(smf)
	})
	r.sequence = r.request.Sequence()
	a.touch(r.session)
}

func (r *report) leaveWindow() {
	if r.inWindow != nil {
		r.inWindow.reportQueue.inUse--
		r.inWindow = nil
	}
}

// reported acts on the answer to a report, or on the lack of one.
func (a *Agent) reported(r *report, response *wire.Message) {
	s := r.session
	var cause wire.Cause
	if response != nil {
		cause = a.causeOfReportResponse(*response)
	}
	taken := response != nil && cause < wire.Rejected
	if !taken {
		line := a.faults.Warn().Str("smf", s.smf.nodeID).Uint64("cp_seid", s.remote).Uint8("report_type", r.kind)
		if response == nil {
			line.Msg("The SMF did not answer a session report")
		} else {
			line.Uint8("cause", uint8(cause)).Msg("The SMF refused a session report; see its log")
		}
	}
	switch {
	case !s.gone && cause == wire.SessionNotFound && response.SEID == 0:
		// Nobody is left to delete the session, and its address would stay taken.
		a.events.Warn().Str("smf", s.smf.nodeID).Uint64("cp_seid", s.remote).Msg("Removed a session that its SMF does not know")
		a.discard(s, releaseForgotten)
		a.removeDiscarded()
		return
	case !taken && r.usage != nil && (!s.gone || s.deletion != nil):
		a.retry(r, response != nil)
		return
	case response == nil && r.kind == reportUISR && r == s.latestHop:
		a.retry(r, false)
		return
	}
	a.settle(r)
	switch {
	case s.deletion != nil && s.deletion.ready && len(s.reports) == 0:
		a.answerDeletion(s)
	case !s.gone:
		if response != nil {
			a.steerBuffering(s, *response)
		}
		a.queueUsage(s)
	}
}

// retry gives a usage report another round, after a pause as long as one.
func (a *Agent) retry(r *report, refused bool) {
	if refused {
		r.request, r.sequence = nil, 0 // the same sequence number would fetch the same refusal
	} else {
		a.endpoint.Keep(r.request)
	}
	a.timers.After(&r.timer, a.cfg.T1*time.Duration(a.cfg.N1+1), func() {
		if smf := r.session.smf; smf.reportQueue.closed {
			a.settle(r)
		} else {
			r.enqueue()
			a.sendReports(smf)
		}
	})
}

// settle is done with a report, wherever it has got to.
func (a *Agent) settle(r *report) {
	r.settled = true
	a.endpoint.Close(r.request)
	a.timers.Stop(&r.timer)
	if smf := r.inWindow; smf != nil {
		r.leaveWindow()
		a.timers.After(&smf.reportQueue.refill, 0, func() { a.sendReports(smf) }) // once the caller has finished
	}
	s := r.session
	a.touch(s)
	s.reports = slices.DeleteFunc(s.reports, func(other *report) bool { return other == r })
	if len(s.reports) == 0 {
		s.reports = nil
	}
}

// withdraw settles the session's reports that pass a test.
func (a *Agent) withdraw(s *state, test func(*report) bool) {
	for i := len(s.reports) - 1; i >= 0; i-- {
		if test(s.reports[i]) {
			a.settle(s.reports[i])
		}
	}
}

// readdress queues a session's reports anew, for the association that it has moved to.
func (a *Agent) readdress(s *state) {
	unanswered := slices.Clone(s.reports)
	a.withdraw(s, func(*report) bool { return true })
	for _, r := range unanswered {
		a.post(&report{session: s, kind: r.kind, detail: r.detail, usage: r.usage})
	}
	if s.usageQueued {
		s.smf.reportQueue.owing.push(s)
	}
}
