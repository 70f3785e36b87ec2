package observe

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"hopon/internal/session"
)

const (
	// MaxEnded is how many ended sessions are remembered.
	MaxEnded = 1 << 14
	// maxEndedKeys is how many prefixes, and how many TEIDs, are remembered of each.
	maxEndedKeys = 18
)

// SMFStayedSilent is the detail of an association that ended because its SMF answered no heartbeat.
const SMFStayedSilent = "the SMF stayed silent"

// An EndedSession says when and why a session ended. SEIDs are text, since JSON numbers lose bits.
type EndedSession struct {
	SEID        uint64         `json:"seid,string"`
	SMF         string         `json:"smf"`
	SMFSEID     uint64         `json:"smf_seid,string"`
	DNN         string         `json:"dnn"`
	UE          []netip.Prefix `json:"ue"`
	TEIDs       []uint32       `json:"teids"`
	Established time.Time      `json:"established"`
	Ended       time.Time      `json:"ended"`
	Reason      string         `json:"reason" doc:"As in the metric hopon_slice_releases_total"`
	Detail      string         `json:"detail,omitempty" doc:"Why the association ended, if that is the reason"`
}

// EndedSessions remembers the latest MaxEnded sessions that have ended. Any goroutine may use it.
// The zero value is empty.
type EndedSessions struct {
	mu     sync.Mutex
	ring   []EndedSession
	oldest int  // the index that is written next, once the ring is full
	lossy  bool // some session has been forgotten
}

// Add remembers a session, in place of the oldest if there is no room.
func (r *EndedSessions) Add(l session.Listing, reason, detail string) {
	ended := EndedSession{
		SEID: l.Session.SEID, SMF: l.SMF, SMFSEID: l.RemoteSEID, DNN: l.DNN,
		UE: firstKeys(l.Session.Prefixes()), TEIDs: firstKeys(l.Session.TEIDs()),
		Established: l.Established, Ended: time.Now(), Reason: reason, Detail: detail,
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.ring) < MaxEnded {
		r.ring = append(r.ring, ended)
		return
	}
	r.ring[r.oldest] = ended
	r.oldest = (r.oldest + 1) % MaxEnded
	r.lossy = true
}

// firstKeys never returns nil, which JSON would show as null.
func firstKeys[T any](all []T) []T {
	if len(all) == 0 || len(all) > maxEndedKeys {
		return append([]T{}, all[:min(len(all), maxEndedKeys)]...)
	}
	return all
}

// Find returns at most limit sessions that pass a test, the latest first. The caller must not change their slices.
func (r *EndedSessions) Find(test func(*EndedSession) bool, limit int) (found []EndedSession) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, part := range [][]EndedSession{r.ring[:r.oldest], r.ring[r.oldest:]} {
		for i := range slices.Backward(part) {
			if len(found) < limit && test(&part[i]) {
				found = append(found, part[i])
			}
		}
	}
	return found
}

// Oldest returns the session that has been remembered longest, and whether any before it has been forgotten.
func (r *EndedSessions) Oldest() (oldest EndedSession, lossy bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.ring) == 0 {
		return EndedSession{}, false
	}
	return r.ring[r.oldest], r.lossy
}
