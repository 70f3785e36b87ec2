package wire

import "time"

// A Stamp is a time in the seconds of NTP, which wrap in 2036 (RFC 5905 section 6).
type Stamp uint32

// StampOf converts a time.
func StampOf(t time.Time) Stamp {
	const from1900To1970 = 2208988800
	return Stamp(t.Unix() + from1900To1970)
}

// After reports whether s is later than t.
func (s Stamp) After(t Stamp) bool { return int32(s-t) > 0 }

// Time returns the time with that stamp that is nearest to now.
func (s Stamp) Time(now time.Time) time.Time {
	return time.Unix(now.Unix()+int64(int32(s-StampOf(now))), 0)
}
