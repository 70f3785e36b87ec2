package session

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"time"

	"hopon/internal/journal"
)

// Datapath is what N4 needs of the user plane. One goroutine calls it. No method waits
// for packets or for the network. Callbacks run on another goroutine, in the order they
// were given, and hold up later ones while they run.
type Datapath interface {
	// NewFTEID returns a free TEID with the UPF's addresses for that side and Network Instance.
	// The next Apply that names it claims it, so a request that is refused has nothing to give back.
	NewFTEID(source Interface, reference Reference, instance string) (FTEID, error)
	// NewUEAddressIn returns free addresses from the pools that serve a DNN, claimed in the same way
	// through Session.Allocated.
	NewUEAddressIn(dnn string, v4, v6 bool) (UEAddress, error)
	// HasPool reports whether NewUEAddressIn has a pool to draw from.
	HasPool() bool

	// Apply installs or replaces a session, whole or not at all. Its error is a
	// *RuleError, or wraps ErrNoResources, or is a fault of the system.
	Apply(Change) error
	// Remove ends a session. Its TEIDs and addresses are free at once.
	Remove(seid uint64, step Step)

	// Keep writes N4's own entries to the journal, and clears the batch.
	Keep(*journal.Batch)
	// Recover returns, once, what an earlier run has left.
	Recover() Recovery
	// Resume says how far N4 had come with a recovered session: with its URRs, and the last hop that it knows.
	// It comes before any other change or reading of usage, and before the datapath runs if the session
	// has a part in hop-on or a FAR for quota action.
	Resume(seid uint64, urrs []Progress, hop uint32)

	// Rules returns what the latest Apply gave a session, or nil if there is no such session.
	Rules(seid uint64) *Session
	// Usage reads all of a session's URRs.
	Usage(seid uint64) []Usage
	// SetLimits replaces a URR's limits. If the usage has already reached one of their EventAt values, it raises
	// UsageEvent at once.
	SetLimits(seid uint64, urr uint32, limits Limits)
	// Traffic reads a session's totals. It changes nothing, and any goroutine may call it.
	Traffic(seid uint64) Traffic
	// DropHeld discards a session's buffered packets. If one more is buffered, it raises DataBuffered again.
	DropHeld(seid uint64)

	// Events wait until they are read: a slow reader delays them and loses none. One may
	// name a session that has since gone.
	Events() <-chan Event
}

// A Change is a session's whole new state, and what goes with the switch to it.
type Change struct {
	Session *Session
	// EndMarkers name FARs whose previous tunnel gets an End Marker after its last packet.
	// A tunnel that the FAR still has gets none, and no tunnel gets two.
	EndMarkers []uint32
	// DropBuffered discards buffered packets first (DROBU). Otherwise those whose PDR's FAR no longer
	// buffers take that FAR as this Change has it, in order and ahead of new packets.
	DropBuffered bool
	// Activate, if not nil, is the ID of the candidate that becomes active.
	Activate *uint16
	// TrialWithout, if not nil, makes Apply change nothing. It only says whether the
	// change would succeed if the sessions with these SEIDs were removed.
	TrialWithout []uint64
	Step
}

// A Step is what N4 adds to a change or a removal.
type Step struct {
	// Accept, if not nil, is called once nothing can fail, and must not call the datapath. What it
	// adds to the batch is journalled as one with the change, before any packet meets that.
	Accept func(*journal.Batch)
	// Final, if not nil, gets the usage of the URRs that end, once no packet can add to it.
	// The journal has that too, under the final-usage ID, until N4 deletes it.
	Final   func([]Usage)
	FinalID uint64
}

// Recovery is the state that a run begins with.
type Recovery struct {
	Since            time.Time          // when the state was last empty; it never repeats a second
	SEIDs            iter.Seq[uint64]   // of the datapath's sessions, until the first change
	Finals           map[uint64][]Usage // by final-usage ID
	journal.Contents                    // less what is the datapath's
}

// Progress is N4's latest view of a URR.
type Progress struct {
	URR              uint32
	Limits           Limits
	Uplink, Downlink Count
}

// Traffic is what a session has forwarded and dropped, whatever its URRs.
type Traffic struct {
	Uplink, Downlink Count
	Dropped          Count     // met a PDR and was not forwarded
	Active           FTEID     // where the downlink of a session that hops goes now
	Buffered         int       // packets in the buffer
	Last             time.Time // of the latest packet forwarded; zero if there was none
}

// An Event is one of UsageEvent, DataBuffered, ErrorIndication, PathChange and Hop.
type Event interface{ event() }

// UsageEvent says that a URR of the session may have reached an EventAt value. Read the usage,
// then call SetLimits for each URR that has an EventAt value, even if it is unchanged.
type UsageEvent struct{ SEID uint64 }

// DataBuffered tells of the first packet that a PDR has buffered since it began to buffer,
// or since its FAR gained NOCP. While more packets come, it is repeated at most once a second.
type DataBuffered struct {
	SEID uint64
	PDR  uint16
}

// ErrorIndication says that the far end of one of the session's tunnels does not know it.
type ErrorIndication struct {
	SEID   uint64
	Remote FTEID
}

// PathChange says that a GTP-U peer has stopped answering Echo Requests, or answers again.
type PathChange struct {
	Peer netip.Addr
	Up   bool
}

// Hop says that uplink has made a candidate active.
type Hop struct {
	SEID                uint64
	Sequence            uint32
	Candidate, Previous uint16
	HasPrevious, Dummy  bool
}

func (Hop) event()             {}
func (UsageEvent) event()      {}
func (DataBuffered) event()    {}
func (ErrorIndication) event() {}
func (PathChange) event()      {}

// Errors that N4 has a Cause for. Whatever wraps them names the limit and the remedy.
var (
	ErrNoResources = errors.New("no resources available")
	ErrNoAddress   = errors.New("all dynamic addresses are occupied")
)

// RuleKind is the Rule ID Type of Failed Rule ID (TS 29.244 clause 8.2.80).
type RuleKind uint8

// The values are those on the wire.
const (
	KindPDR RuleKind = iota
	KindFAR
	KindQER
	KindURR
	KindBAR
)

func (k RuleKind) String() string { return [...]string{"PDR", "FAR", "QER", "URR", "BAR"}[k] }

// A RuleError names the rule that cannot be enforced.
type RuleError struct {
	Kind   RuleKind
	ID     uint32
	Reason string // the cause and the remedy
	Holder uint64 // the SEID of the session that has the TEID or address, if that is the reason
}

func (e *RuleError) Error() string { return fmt.Sprintf("%v %d: %s", e.Kind, e.ID, e.Reason) }
