package wire

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
)

// MaxBody is the room for IEs in a session message.
const MaxBody = MaxSent - 16

// A Builder is a list of IEs that grows at its end.
type Builder []byte

// Open starts an IE. Add its value, then give the result to Close.
func (b *Builder) Open(kind uint16) int {
	*b = append(binary.BigEndian.AppendUint16(*b, kind), 0, 0)
	return len(*b)
}

// Close ends an IE.
func (b *Builder) Close(start int) {
	binary.BigEndian.PutUint16((*b)[start-2:], uint16(len(*b)-start))
}

// Put adds a number of n octets to the open IE.
func (b *Builder) Put(n int, v uint64) {
	for n--; n >= 0; n-- {
		*b = append(*b, byte(v>>(8*n)))
	}
}

func (b *Builder) putAddr(addr netip.Addr) { *b = append(*b, addr.AsSlice()...) }

// Bytes adds an IE with that value.
func (b *Builder) Bytes(kind uint16, value ...byte) {
	start := b.Open(kind)
	*b = append(*b, value...)
	b.Close(start)
}

// Uint adds an IE that is a number of n octets.
func (b *Builder) Uint(kind uint16, n int, v uint64) {
	start := b.Open(kind)
	b.Put(n, v)
	b.Close(start)
}

// Time adds an IE that is a time stamp.
func (b *Builder) Time(kind uint16, t time.Time) { b.Uint(kind, 4, uint64(StampOf(t))) }

// Cause adds a Cause.
func (b *Builder) Cause(c Cause) { b.Bytes(ie.Cause, byte(c)) }

// Blame adds a refusal's Offending IE and, where a rule cannot be enforced, its Failed Rule ID.
func (b *Builder) Blame(r *Refusal) {
	if r.IE != 0 {
		b.Uint(ie.OffendingIE, 2, uint64(r.IE))
	}
	if r.Rule.set && (r.Cause == RuleFailure || r.Cause == InvalidForwardingPolicy) {
		idSize := [...]int{session.KindPDR: 2, session.KindFAR: 4, session.KindQER: 4, session.KindURR: 4, session.KindBAR: 1}
		start := b.Open(ie.FailedRuleID)
		b.Put(1, uint64(r.Rule.Kind))
		b.Put(idSize[r.Rule.Kind], uint64(r.Rule.ID))
		b.Close(start)
	}
}

// FSEID adds an F-SEID.
func (b *Builder) FSEID(seid uint64, addr netip.Addr) {
	start := b.Open(ie.FSEID)
	b.Put(1, family(addr))
	b.Put(8, seid)
	b.putAddr(addr)
	b.Close(start)
}

// RemotePeer adds a Remote GTP-U Peer (clause 8.2.70).
func (b *Builder) RemotePeer(addr netip.Addr) {
	start := b.Open(ie.RemoteGTPUPeer)
	b.Put(1, family(addr))
	b.putAddr(addr)
	b.Close(start)
}

// FTEID adds an F-TEID (clause 8.2.3).
func (b *Builder) FTEID(f session.FTEID) {
	start := b.Open(ie.FTEID)
	b.Put(1, family(f.V4)>>1|family(f.V6)<<1)
	b.Put(4, uint64(f.TEID))
	b.putAddr(f.V4)
	b.putAddr(f.V6)
	b.Close(start)
}

// UEAddress adds a UE IP Address (clause 8.2.62) whose IPv6 prefix, if any, is a /64.
func (b *Builder) UEAddress(u session.UEAddress) {
	start := b.Open(ie.UEIPAddress)
	b.Put(1, family(u.V4)|family(u.V6.Addr()))
	b.putAddr(u.V4)
	b.putAddr(u.V6.Addr())
	b.Close(start)
}

func family(addr netip.Addr) uint64 {
	switch {
	case addr.Is4():
		return FlagV4
	case addr.Is6():
		return FlagV6
	}
	return 0
}
