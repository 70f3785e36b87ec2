package pfcp

import "hopon/pfcp/internal/usage"

// This file has what N4 does for free5GC beyond TS 29.244, or against it.

// readsAdditionalReports reports whether an SMF may be sent Additional Usage Reports Information.
// free5GC discards a response that has it, with all the usage there. The feature ARDR is defined for
// deletions alone (clause 8.2.58), but it is the only sign that an SMF knows the IE.
func readsAdditionalReports(smf *association) bool { return smf.ardr }

// splitFinalReports divides a session's final reports into those for the Session Deletion Response
// and those that are sent ahead of it. free5GC handles the latter only after it has ended the
// charging, so the response takes the largest volumes. If it cannot hold all that have any, it has
// their volumes alone, unless the SMF has shown by ARDR that it takes the rest.
func (a *Agent) splitFinalReports(smf *association, final []usage.Report) (inResponse, ahead []usage.Report) {
	n := a.countFitting(final)
	if n == len(final) {
		return final, nil
	}
	used := usage.SortByVolume(final)
	if a.countFitting(final) < used && !smf.ardr {
		usage.Shorten(final[:used])
	}
	n = a.countFitting(final)
	return final[:n], final[n:]
}
