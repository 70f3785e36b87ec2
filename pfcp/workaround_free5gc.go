package pfcp

import (
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// This file has what N4 does for free5GC beyond TS 29.244, or against it.

// readsAdditionalReports reports whether an SMF may be sent Additional Usage Reports Information.
// free5GC discards a response that has it, with all the usage there. The feature ARDR is defined for
// deletions alone (clause 8.2.58), but it is the only sign that an SMF knows the IE.
func readsAdditionalReports(smf *association) bool { return smf.ardr }

// splitReports divides reports into those for a response that has some other IEs, and those
// for Session Report Requests. free5GC charges only the former: it passes over an immediate report in a
// request, and handles a final one after it has ended the charging. So the response takes the largest
// volumes. If it cannot hold all that have any, it has their volumes alone, unless the SMF has shown by
// ARDR that it takes the rest.
func (a *Agent) splitReports(smf *association, reports []usage.Report, others wire.Builder) (inResponse, rest []usage.Report) {
	if a.countFitting(reports, others) == len(reports) {
		return reports, nil
	}
	used := usage.SortByVolume(reports)
	if a.countFitting(reports, others) < used && !smf.ardr {
		usage.Shorten(reports[:used])
	}
	n := a.countFitting(reports, others)
	return reports[:n], reports[n:]
}
