// Package recording writes down what UPFs were sent in a run under a live SMF, and what they
// sent. test/replay plays the files where there is no SMF. Its README.md describes the format.
package recording

import (
	"net/netip"
	"time"

	"hopon/internal/gtpu"
)

// A Recording is one scenario under one SMF.
type Recording struct {
	SMF  string // its name and release
	UPFs []UPF
}

// A UPF is all that one UPF met. What the others sent to it on N9 is among its events, so
// each can be replayed alone.
type UPF struct {
	Name    string
	Links   []Link
	Routes  []Route
	Sysctls []string // as key=value
	Events  []Event
}

// A Link is an interface of the UPF's host.
type Link struct {
	Name  string
	MTU   int
	Addrs []netip.Prefix
}

// A Route leads by way of a gateway.
type Route struct {
	To  netip.Prefix
	Via netip.Addr
}

// Kind says what happened. It is the first word of an event's line.
type Kind string

// The kinds of event.
const (
	In       Kind = "in"       // The UPF was sent something.
	Out      Kind = "out"      // The UPF sent something.
	Start    Kind = "start"    // The agent was started.
	Stop     Kind = "stop"     // It ended on SIGTERM.
	Kill     Kind = "kill"     // It ended on SIGKILL.
	Drain    Kind = "drain"    // It was told to drain.
	Drained  Kind = "drained"  // It ended because the drain was over.
	Unload   Kind = "unload"   // `upf unload` took the stopped UPF off its host.
	Cut      Kind = "cut"      // N4 stopped carrying anything.
	Mend     Kind = "mend"     // N4 works again.
	Pause    Kind = "pause"    // At least BurstGap has passed since the last packet that was buffered.
	Sessions Kind = "sessions" // The UPF has that many.
	Timer    Kind = "timer"    // Seconds passed before the next report, so a timer of the UPF caused it.
)

// BurstGap is the one stretch of time between inputs that a recording keeps. Downlink that comes
// so long after the packet that was reported makes the UPF report an idle session again.
const BurstGap = time.Second

// Fate is what became of a user's packet that the UPF was sent.
type Fate string

// The fates.
const (
	Forwarded Fate = "forwarded" // It left at once, as the next event says.
	Buffered  Fate = "buffered"  // It left after a later Update FAR.
	Dropped   Fate = "dropped"   // It never left.
)

// An Event is one line of a recording. Traffic is a PFCP message, a GTP-U message, or a
// user's packet with or without the G-PDU around it.
type Event struct {
	Line  int // in the file that it was read from
	Kind  Kind
	Flags []string // of `upf run`, for Start
	Count int      // for Sessions

	Link     string
	From, To netip.AddrPort // of PFCP and GTP-U
	PFCP     *Message
	GTPU     *gtpu.Message // A G-PDU's payload is in Packet.
	Packet   Packet
	Fate     Fate

	at time.Time // while it is being recorded
}

// Owns reports whether an address is on one of the UPF's links.
func (u *UPF) Owns(addr netip.Addr) bool {
	for _, link := range u.Links {
		for _, prefix := range link.Addrs {
			if prefix.Addr() == addr {
				return true
			}
		}
	}
	return false
}
