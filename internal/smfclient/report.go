package smfclient

import (
	"github.com/wmnsk/go-pfcp/ie"
)

// A Report is a Session Report, Node Report or Association Update Request that has been accepted.
type Report struct {
	Message
	Session *Session // nil unless it is a Session Report
}

// Reports yields each report once, however often the UPF sent it. The channel closes with the client. While it is
// full, new reports go unanswered, so that the UPF repeats them and none is lost.
func (c *Client) Reports() <-chan Report { return c.reports }

func (c *Client) sessionReport(m Message) {
	c.mu.Lock()
	s := c.sessions[m.SEID]
	c.mu.Unlock()
	if s == nil {
		c.answer(m, 0, ie.NewCause(ie.CauseSessionContextNotFound))
		return
	}
	c.deliver(Report{m, s}, s.RemoteSEID(), ie.NewCause(ie.CauseRequestAccepted))
}

func (c *Client) deliver(r Report, seid uint64, answer ...*ie.IE) {
	if key := (answerKey{transaction{r.Peer, r.Sequence}, r.SEID}); !c.answered.seen[key] {
		select {
		case c.reports <- r:
			c.answered.add(key)
		default:
			return
		}
	}
	c.answer(r.Message, seid, answer...)
}

// An answerKey identifies a report that has been answered. It includes the SEID, because a UPF that restarts may
// use a sequence number again.
type answerKey struct {
	transaction
	seid uint64
}

// answers remembers the last maxReports reports.
type answers struct {
	seen  map[answerKey]bool
	order []answerKey
}

func (a *answers) add(key answerKey) {
	if a.seen == nil {
		a.seen = map[answerKey]bool{}
	}
	if len(a.order) == maxReports {
		delete(a.seen, a.order[0])
		a.order = a.order[1:]
	}
	a.seen[key], a.order = true, append(a.order, key)
}

// Usage is the volume in one Usage Report.
type Usage struct {
	URR                            uint32
	UplinkBytes, DownlinkBytes     uint64
	UplinkPackets, DownlinkPackets uint64
}

// Usage returns the message's Usage Reports that measure volume.
func (m Message) Usage() []Usage {
	var all []Usage
	for _, report := range m.Groups(ie.UsageReportWithinSessionReportRequest,
		ie.UsageReportWithinSessionModificationResponse, ie.UsageReportWithinSessionDeletionResponse) {
		i := report.Find(ie.VolumeMeasurement)
		if i == nil {
			continue
		}
		if v, err := i.VolumeMeasurement(); err == nil {
			all = append(all, Usage{uint32(report.Number(ie.URRID)), v.UplinkVolume, v.DownlinkVolume, v.UplinkNumberOfPackets, v.DownlinkNumberOfPackets})
		}
	}
	return all
}
