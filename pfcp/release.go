package pfcp

import (
	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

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

func (m *metrics) sliceLabel(s session.Slice) string { return m.slices.Label(m.slices.Number(s)) }

// countSession adds a session to the gauges, or with -1 takes it off.
func (a *Agent) countSession(slice session.Slice, change float64) {
	m := a.metrics
	gauge := &a.sliceGauges[m.slices.Number(slice)]
	if *gauge == nil {
		*gauge = m.sliceSessions.WithLabelValues(m.sliceLabel(slice))
	}
	m.sessions.Add(change)
	(*gauge).Add(change)
}

func (a *Agent) countRelease(slice session.Slice, reason releaseReason) {
	a.countSession(slice, -1)
	a.metrics.releases.WithLabelValues(a.metrics.sliceLabel(slice), string(reason)).Inc()
}

func (a *Agent) logRelease(s *state, reason releaseReason) {
	if reason == releaseLeftArea || reason == releaseOtherReason {
		a.releases.Info().Str("smf", s.smf.nodeID).Uint64("cp_seid", s.remote).Stringer("slice", s.Session.Slice).
			Str("reason", string(reason)).Msg("Released a session")
	}
}
