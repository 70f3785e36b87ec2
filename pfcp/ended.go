package pfcp

import "hopon/internal/session"

// recordEnd notes for `upf why` that a session ends now. The state must have its rules, as one from look has.
func (a *Agent) recordEnd(s *state, reason releaseReason) {
	a.ended.Add(s.listing(), string(reason), s.smf.endedBecause)
}

func (s *state) listing() session.Listing {
	return session.Listing{Session: s.Session, SMF: s.smf.nodeID, RemoteSEID: s.remote, DNN: s.DNN, Established: s.established.Time()}
}
