package pfcp

import "hopon/pfcp/internal/wire"

// A releaseReason says why a session ended. It is a metric's label.
type releaseReason string

const (
	releaseUnstated    releaseReason = "unstated"
	releaseLeftArea    releaseReason = "moved_out_of_slice_service_area"
	releaseOtherReason releaseReason = "other"
	releaseSetDeletion releaseReason = "set_deletion"
	releaseAssociation releaseReason = "association_ended"
	releaseDrained     releaseReason = "drained"
	releaseForgotten   releaseReason = "unknown_to_smf"
	releaseReplaced    releaseReason = "replaced"
)

// readReleaseReason never fails: a deletion works the same without a reason.
func (a *Agent) readReleaseReason(m wire.Message) releaseReason {
	const movedOutOfSliceServiceArea = 1
	switch f, ok := a.vendor().Find(a.decode(m), wire.ReleaseReason); {
	case !ok:
		return releaseUnstated
	case f.Uint8() == movedOutOfSliceServiceArea:
		return releaseLeftArea
	}
	return releaseOtherReason
}

func (a *Agent) logRelease(s *state, reason releaseReason) {
	if reason == releaseLeftArea || reason == releaseOtherReason {
		a.releases.Info().Str("smf", s.smf.nodeID).Uint64("cp_seid", s.remote).Stringer("slice", s.Session.Slice).
			Str("reason", string(reason)).Msg("Released a session")
	}
}
