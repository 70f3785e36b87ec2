package wire

import (
	"encoding/binary"
	"net/netip"

	"hopon/internal/session"
)

// A Decoder remembers the first fault in a message. After one, scans end and reads give
// zeros, so callers read on without checking and look at Refusal once, at the end.
type Decoder struct {
	Refusal *Refusal
	Rule    Rule // the rule being read, which a fault is blamed on
}

// Refuse records a fault, unless there is an earlier one.
func (d *Decoder) Refuse(cause Cause, offending uint16, format string, args ...any) {
	if d.Refusal == nil {
		d.Refusal = Refuse(cause, format, args...)
		d.Refusal.IE, d.Refusal.Rule = offending, d.Rule
	}
}

// Scan returns a Scanner that stands before the first of the IEs.
func (d *Decoder) Scan(ies []byte) Scanner { return Scanner{rest: ies, d: d} }

// A Scanner steps through IEs, and reads the value of the present one from the front.
// Octets left over are ignored, as clause 8.1.1 asks of extendable IEs.
type Scanner struct {
	Type  uint16
	Value []byte // what has not been read
	rest  []byte
	d     *Decoder
}

// Next moves to the next IE, and reports whether there is one.
func (s *Scanner) Next() bool {
	if len(s.rest) == 0 || s.d.Refusal != nil {
		return false
	}
	if len(s.rest) < 4 {
		s.d.Refuse(InvalidLength, 0, "the last IE is cut off inside its header")
		return false
	}
	kind, end := binary.BigEndian.Uint16(s.rest), 4+int(binary.BigEndian.Uint16(s.rest[2:]))
	if end > len(s.rest) {
		s.d.Refuse(InvalidLength, kind, "IE %d is longer than the message or IE that holds it", kind)
		return false
	}
	s.Type, s.Value, s.rest = kind, s.rest[4:end], s.rest[end:]
	return true
}

// Group scans the IEs inside the present one.
func (s *Scanner) Group() Scanner { return s.d.Scan(s.Value) }

// Find returns a Scanner that stands on the next IE of that type, and whether there is one.
func (s Scanner) Find(kind uint16) (Scanner, bool) {
	s.skipTo(kind)
	if s.Next() {
		return s, true
	}
	return s.d.Scan(nil), false
}

// skipTo passes over the sound IEs before the next of a type. It is Next without all that a search does not need.
func (s *Scanner) skipTo(kind uint16) {
	rest := s.rest
	for len(rest) >= 4 && binary.BigEndian.Uint16(rest) != kind {
		end := 4 + int(binary.BigEndian.Uint16(rest[2:]))
		if end > len(rest) {
			break
		}
		rest = rest[end:]
	}
	s.rest = rest
}

// Need is Find for a mandatory IE.
func (s Scanner) Need(kind uint16, name string) *Scanner {
	found := s.need(kind, name)
	return &found // stays on the caller's stack, since Need is inlined
}

func (s Scanner) need(kind uint16, name string) Scanner {
	found, ok := s.Find(kind)
	if !ok {
		s.d.Refuse(MandatoryIEMissing, kind, "the mandatory IE %s is missing", name)
	}
	return found
}

// Count returns how many of the IEs to come have that type.
func (s Scanner) Count(kind uint16) int {
	n := 0
	for s.skipTo(kind); s.Next(); s.skipTo(kind) {
		n++
	}
	return n
}

// Refuse blames the present IE.
func (s *Scanner) Refuse(cause Cause, format string, args ...any) {
	s.d.Refuse(cause, s.Type, format, args...)
}

// Unsupported refuses the rule, or else the request, that asks for a feature with the present IE.
func (s *Scanner) Unsupported(feature string) {
	cause := ServiceNotSupported
	if s.d.Rule.set {
		cause = RuleFailure
	}
	s.Refuse(cause, "%s is not supported; turn it off in the SMF or its policy", feature)
}

// Bytes reads n octets, or none if there are fewer.
func (s *Scanner) Bytes(n int) []byte {
	if n > len(s.Value) {
		s.Refuse(InvalidLength, "IE %d is too short for its fields", s.Type)
		return nil
	}
	b := s.Value[:n]
	s.Value = s.Value[n:]
	return b
}

// Uint reads a number of n octets.
func (s *Scanner) Uint(n int) uint64 {
	var v uint64
	for _, octet := range s.Bytes(n) {
		v = v<<8 | uint64(octet)
	}
	return v
}

// Uint8 reads one octet.
func (s *Scanner) Uint8() uint8 { return uint8(s.Uint(1)) }

// Uint16 reads two octets.
func (s *Scanner) Uint16() uint16 { return uint16(s.Uint(2)) }

// Uint32 reads four octets.
func (s *Scanner) Uint32() uint32 { return uint32(s.Uint(4)) }

// Flags reads an IE of flags that has grown from release to release: one to four octets,
// the first in the lowest bits.
func (s *Scanner) Flags() uint32 {
	flags := uint32(s.Uint8())
	for shift := 8; shift < 32 && len(s.Value) > 0; shift += 8 {
		flags |= uint32(s.Uint8()) << shift
	}
	return flags
}

// Addrs reads an IPv4 address and then an IPv6 address, each only if it is present.
func (s *Scanner) Addrs(hasV4, hasV6 bool) (v4, v6 netip.Addr) {
	if hasV4 {
		v4, _ = netip.AddrFromSlice(s.Bytes(4))
	}
	if hasV6 {
		v6, _ = netip.AddrFromSlice(s.Bytes(16))
	}
	return v4, v6
}

// Tunnel reads a TEID and its addresses.
func (s *Scanner) Tunnel(hasV4, hasV6 bool) session.FTEID {
	f := session.FTEID{TEID: s.Uint32()}
	f.V4, f.V6 = s.Addrs(hasV4, hasV6)
	return f
}

// An FSEID is a peer's name for a session (clause 8.2.37).
type FSEID struct {
	SEID   uint64
	V4, V6 netip.Addr
}

// FSEID reads an F-SEID.
func (s *Scanner) FSEID() FSEID {
	flags := s.Uint8()
	f := FSEID{SEID: s.Uint(8)}
	f.V4, f.V6 = s.Addrs(flags&FlagV4 != 0, flags&FlagV6 != 0)
	return f
}

// Address flags of most IEs. F-TEID has them the other way round.
const (
	FlagV6 = 1 << iota
	FlagV4
)
