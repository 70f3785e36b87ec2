package packets

import (
	"errors"
	"net/netip"
	"time"

	"hopon/internal/session"
)

// The limits of a capture.
const (
	MaxSought       = 8 // UEs, and TEIDs
	DefaultCount    = 100_000
	DefaultDuration = 10 * time.Minute
	MaxDuration     = 24 * time.Hour
	MinSnapLength   = 64
	MaxSnapLength   = 16000
)

// ErrBusy is the answer to a second capture.
var ErrBusy = errors.New("another capture is running, and the UPF allows one: stop that first")

// A Request is a capture in a user's words.
type Request struct {
	UEs        []string `query:"ue" doc:"Addresses or prefixes; an IPv6 address stands for its /64"`
	TEIDs      []string `query:"teid" doc:"That a packet arrives or leaves with"`
	Count      int      `query:"count" default:"100000" doc:"Ends the capture after so many packets"`
	Duration   string   `query:"duration" default:"10m" doc:"Ends it after so long"`
	SnapLength int      `query:"snap_length" default:"16000" doc:"Octets kept of each frame"`
}

// A Filter is a request that has been checked. It takes a packet that has any of the UEs or TEIDs,
// or, if it names none, every packet that is not the host's.
type Filter struct {
	UEs        []netip.Prefix
	TEIDs      []uint32
	Count      uint64
	Duration   time.Duration
	SnapLength int
}

// Filter checks the request. Its errors are Refusals.
func (r Request) Filter() (f Filter, err error) {
	refuse := func(format string, args ...any) { err = errors.Join(err, Refuse(format, args...)) }
	f = Filter{Count: uint64(r.Count), SnapLength: r.SnapLength}
	for _, text := range r.UEs {
		p, bad := netip.ParsePrefix(text)
		if a, notAddress := netip.ParseAddr(text); notAddress == nil {
			p = netip.PrefixFrom(a.Unmap(), session.UnitBits(a.Unmap()))
		} else if bad != nil {
			refuse("the UE is %q: give an address such as 10.45.0.2, or a prefix", text)
		}
		f.UEs = append(f.UEs, p.Masked())
	}
	for _, text := range r.TEIDs {
		f.TEIDs = append(f.TEIDs, number("TEID", text, 32, &err))
		if text == "" {
			refuse("a TEID is empty: give a number, or leave it out")
		}
	}
	if len(f.UEs) > MaxSought || len(f.TEIDs) > MaxSought {
		refuse("the filter has %d UEs and %d TEIDs: give at most %d of each, or a prefix", len(f.UEs), len(f.TEIDs), MaxSought)
	}
	if r.Count < 1 {
		refuse("the count is %d: give 1 or more", r.Count)
	}
	f.Duration, _ = time.ParseDuration(r.Duration)
	if f.Duration <= 0 || f.Duration > MaxDuration {
		refuse("the duration is %q: give one such as 30s or 2h, of at most %.0fh", r.Duration, MaxDuration.Hours())
	}
	if r.SnapLength < MinSnapLength || r.SnapLength > MaxSnapLength {
		refuse("the snap length is %d: give %d to %d", r.SnapLength, MinSnapLength, MaxSnapLength)
	}
	return f, err
}

// A CaptureRecord is one pass of a packet through the program.
type CaptureRecord struct {
	Time    time.Time
	Before  Copy
	After   Copy   // without data unless the packet leaves
	Origin  string // of a packet that has not come straight from a port
	Verdict Verdict
	Missed  uint64 // since the capture began
}

// A Copy is the start of an Ethernet frame.
type Copy struct {
	Interface string
	Length    int
	Data      []byte
}

// A Summary is the end of a capture.
type Summary struct {
	Captured uint64
	Missed   uint64 // packets that the filter took, and that found the buffer full
}

// A Sink takes a capture. A capture record's data is good only during the call.
type Sink interface {
	// Flush is first called when the capture has begun, and then whenever no packet is waiting.
	Flush() error
	Take(*CaptureRecord) error
}
