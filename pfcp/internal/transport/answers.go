package transport

import (
	"net/netip"
	"time"

	"hopon/pfcp/internal/clock"
)

// Stored answers come in two generations, and the older is dropped whole. An answer so lives
// from one to two lifetimes, unless its peer sends enough to fill a generation sooner.
const (
	// answerLifetime outlasts the resending of every known SMF, at most 12 s.
	answerLifetime = 30 * time.Second
	// generationSize holds some 80,000 answers to establishments.
	generationSize = 16 << 20
	entrySize      = 128 // what an answer costs beside its octets
)

// A key tells requests apart by content too, since an SMF that restarts uses its sequence numbers again.
type key struct {
	from     netip.AddrPort
	sequence uint32
	sum      uint64
}

// answers are one peer's stored responses (TS 29.244 clause 6.4). A nil one is still being prepared.
type answers struct {
	young, old map[key][]byte
	size       int // of young
	born       clock.Instant
}

func (a *answers) age(now clock.Instant) {
	if age := now.Sub(a.born); age >= answerLifetime || a.size >= generationSize {
		a.old, a.young, a.size, a.born = a.young, nil, 0, now
		if age >= 2*answerLifetime {
			a.old = nil
		}
	}
}

func (a *answers) find(k key, now clock.Instant) (answer []byte, ok bool) {
	a.age(now)
	if answer, ok = a.young[k]; !ok {
		answer, ok = a.old[k]
	}
	return answer, ok
}

func (a *answers) store(k key, answer []byte, now clock.Instant) {
	a.age(now)
	if a.young == nil {
		a.young = map[key][]byte{}
	}
	a.young[k] = answer
	a.size += entrySize + len(answer)
}
