package api

import (
	"fmt"
	"slices"
	"time"

	"hopon/internal/observe"
)

// endings words the labels of hopon_slice_releases_total.
var endings = map[string]struct{ cause, remedy string }{
	"unstated":                        {"its SMF deleted it, and gave no Release Reason", "see the SMF's log for the cause, by its SEID"},
	"moved_out_of_slice_service_area": {`its SMF deleted it, with the Release Reason "moved out of slice service area"`, "nothing, unless the slice should be served where the UE now is"},
	"other":                           {"its SMF deleted it, with a Release Reason that this UPF does not know", "see the SMF's log for the cause, by its SEID"},
	"set_deletion":                    {"its SMF deleted the set of sessions that it was in", "see the SMF's log for the node that failed"},
	"association_ended":               {"its association ended", "have the UE connect again; see the SMF's log, and `upf associations`"},
	"drained":                         {"this UPF was drained", "have the UE connect again, by another UPF"},
	"unknown_to_smf":                  {"its SMF answered a report with Session context not found", "have the UE connect again, and see the SMF's log for how it lost the session"},
	"replaced":                        {"its SMF gave its address or TEID to a newer session", "see the SMF's log for why it did not delete the session first"},
}

// endedFinding says when and why a session ended.
func endedFinding(ended observe.EndedSession) Finding {
	words, known := endings[ended.Reason]
	if !known {
		words.cause, words.remedy = ended.Reason, "see the logs of the UPF and the SMF"
	}
	if ended.Detail != "" {
		words.cause += ": " + ended.Detail
	}
	if ended.Detail == observe.SMFStayedSilent {
		words.remedy = "check the SMF and the path to it, and have the UE connect again; --session-retention is how long sessions outlast silence"
	}
	return Finding{
		Outcome: "no_session", Remedy: words.remedy,
		Detail: fmt.Sprintf("session %#x ended %s, after %v, as %s (SMF %q, its SEID %#x)",
			ended.SEID, momentWords(ended.Ended), ended.Ended.Sub(ended.Established).Round(time.Second), words.cause, ended.SMF, ended.SMFSEID),
	}
}

func momentWords(t time.Time) string {
	return fmt.Sprintf("%v ago, at %s", time.Since(t).Round(time.Second), t.Format(time.RFC3339))
}

// noSession explains why nothing is there to watch. The ended sessions are the subject's, the latest first.
func noSession(asked subject, ended []observe.EndedSession, n4 observe.N4, dp observe.Datapath) Finding {
	if len(ended) > 0 {
		f := endedFinding(ended[0])
		if len(n4.Associations) == 0 && ended[0].Detail != observe.SMFStayedSilent {
			f.Remedy = noSMF(n4)
		}
		return f
	}
	f := Finding{Outcome: "no_session", Detail: "no session has this " + asked.kind, Remedy: "see whether the SMF chose another UPF, or this one's log has a refusal"}
	if asked.ue.IsValid() && len(dp.Pools) > 0 && !slices.ContainsFunc(dp.Pools, asked.ue.Overlaps) {
		f.Detail += ", and it is in no --ue-pool"
	} else if oldest, lossy := n4.Ended.Oldest(); lossy {
		f.Detail += fmt.Sprintf(", unless it is one of those that ended before the latest %d; of the earliest of these, %s", observe.MaxEnded, endedFinding(oldest).Detail)
	} else {
		f.Detail += ", and none with it has ended since this process started"
	}
	if len(n4.Associations) == 0 {
		f.Remedy = noSMF(n4)
	}
	return f
}
