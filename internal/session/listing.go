package session

import "time"

// A Listing is a session with what N4 knows of it, for those who only look.
type Listing struct {
	Session     *Session
	SMF         string // the Node ID of the SMF that owns it
	RemoteSEID  uint64
	DNN         string
	Established time.Time
}
