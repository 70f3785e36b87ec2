package pfcp

import "hopon/pfcp/internal/usage"

// This file has what N4 does for free5GC beyond TS 29.244, or against it.

// readsAdditionalReports reports whether an SMF may be sent Additional Usage Reports Information.
// free5GC discards a response that has it, with all the usage there. The feature ARDR is defined for
// deletions alone (clause 8.2.58), but it is the only sign that an SMF knows the IE.
func readsAdditionalReports(smf *association) bool { return smf.ardr }

// splitFinalReports divides a session's final reports into those for the Session Deletion Response
// and those that are sent ahead of it. free5GC handles the latter only after it has ended the
// charging, so the response takes the largest volumes.
func (a *Agent) splitFinalReports(final []usage.Report) (inResponse, ahead []usage.Report) {
	if a.countFitting(final) < len(final) {
		usage.SortByVolume(final)
	}
	n := a.countFitting(final)
	return final[:n], final[n:]
}
