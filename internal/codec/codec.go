// Package codec is the binary form in which N4 and the datapath put their state in the journal and in packed stores.
// Each type has one method that visits its fields, for writing and for reading alike, so the two cannot disagree.
// Fields have no names or tags there, so the order of those visits is the stored format.
package codec

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
)

// ErrMalformed says that some octets are not what they were read as.
var ErrMalformed = errors.New("an entry of the journal is malformed")

// A Codec writes or reads one value. While it writes, it stores through no pointer that it is given.
type Codec struct {
	octets  []byte
	at      int // how far they have been read
	reading bool
	version uint8
	failed  bool
}

// Append adds the value that code visits to b.
func Append(b []byte, code func(*Codec)) []byte { return new(Codec).Append(b, code) }

// Append is the function, without an allocation. One Codec serves for any number of values.
func (c *Codec) Append(b []byte, code func(*Codec)) []byte {
	*c = Codec{octets: append(b, Version), version: Version}
	code(c)
	return c.octets
}

// VersionOf returns the version that wrote a value.
func VersionOf(value []byte) uint8 {
	if len(value) == 0 {
		return 0
	}
	return value[0]
}

// Read fills what code visits from a value of this version or an earlier one. The result shares nothing with it.
func Read(value []byte, code func(*Codec)) error {
	var c Codec
	if err := c.ReadStart(value, code); err != nil || c.at < len(c.octets) {
		return ErrMalformed
	}
	return nil
}

// ReadStart is Read for what a value begins with.
func (c *Codec) ReadStart(value []byte, code func(*Codec)) error {
	version := VersionOf(value)
	if version == 0 || version > Version {
		return ErrMalformed
	}
	*c = Codec{octets: value[1:], reading: true, version: version}
	code(c)
	if c.failed {
		return ErrMalformed
	}
	return nil
}

// Reading tells the direction.
func (c *Codec) Reading() bool { return c.reading }

// Since reports whether the value has what that version added. An old entry is so migrated
// as it is read, and takes the new form when it is next written.
func (c *Codec) Since(version uint8) bool { return c.version >= version }

// Require makes a reading fail unless something holds. All that follows then reads as zero.
func (c *Codec) Require(holds bool) bool {
	if !holds && c.reading {
		c.failed, c.at = true, len(c.octets)
	}
	return holds
}

func (c *Codec) number(n uint64) uint64 {
	if c.reading {
		return c.readNumber()
	}
	c.writeNumber(n)
	return n
}

func (c *Codec) writeNumber(n uint64) { c.octets = binary.AppendUvarint(c.octets, n) }

func (c *Codec) readNumber() uint64 {
	if c.at < len(c.octets) && c.octets[c.at] < 0x80 {
		c.at++
		return uint64(c.octets[c.at-1])
	}
	n, size := binary.Uvarint(c.octets[c.at:])
	if !c.Require(size > 0) {
		return 0
	}
	c.at += size
	return n
}

// length is a number of things that each take an octet at least.
func (c *Codec) length(n int) int {
	if got := c.number(uint64(n)); !c.reading || c.Require(got <= uint64(len(c.octets)-c.at)) {
		return int(got)
	}
	return 0
}

func (c *Codec) take(n int) []byte {
	c.at += n
	return c.octets[c.at-n : c.at]
}

// Ints visits whole numbers of one type.
func Ints[T ~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64](c *Codec, all ...*T) {
	if !c.reading {
		for _, p := range all {
			c.writeNumber(uint64(*p))
		}
		return
	}
	for _, p := range all {
		n := c.readNumber()
		*p = T(n)
		c.Require(uint64(*p) == n)
	}
}

// Bools visits up to 64 flags.
func (c *Codec) Bools(all ...*bool) {
	var bits uint64
	for i, p := range all {
		if *p {
			bits |= 1 << i
		}
	}
	bits = c.number(bits)
	if c.reading {
		for i, p := range all {
			*p = bits>>i&1 != 0
		}
	}
}

// Has visits a flag, and returns it. It leaves out what is usually zero: the caller visits that only if it is true.
func (c *Codec) Has(is bool) bool {
	if c.reading {
		return c.readNumber() != 0
	}
	c.octets = append(c.octets, 0)
	if is {
		c.octets[len(c.octets)-1] = 1
	}
	return is
}

// Text visits a string or octets. Empty octets read as nil.
func Text[T ~string | ~[]byte](c *Codec, p *T) {
	if n := c.length(len(*p)); !c.reading {
		c.octets = append(c.octets, *p...)
	} else if n > 0 {
		*p = T(string(c.take(n)))
	}
}

// Addrs visits addresses, which may be unset.
func (c *Codec) Addrs(all ...*netip.Addr) {
	for _, p := range all {
		switch {
		case c.reading:
			c.Require(p.UnmarshalBinary(c.take(c.length(0))) == nil)
		case p.IsValid():
			c.writeNumber(uint64(p.BitLen()/8 + len(p.Zone())))
			c.octets, _ = p.AppendBinary(c.octets) // it never fails
		default:
			c.writeNumber(0)
		}
	}
}

// Prefix visits a prefix, which may be unset, and keeps its host bits.
func (c *Codec) Prefix(p *netip.Prefix) {
	addr, bits := p.Addr(), uint8(p.Bits())
	c.Addrs(&addr)
	if !addr.IsValid() {
		return
	}
	Ints(c, &bits)
	if c.reading {
		*p = netip.PrefixFrom(addr, int(bits))
		c.Require(p.IsValid())
	}
}

// AddrPorts visits addresses with ports.
func (c *Codec) AddrPorts(all ...*netip.AddrPort) {
	for _, p := range all {
		addr, port := p.Addr(), p.Port()
		c.Addrs(&addr)
		Ints(c, &port)
		if c.reading {
			*p = netip.AddrPortFrom(addr, port)
		}
	}
}

// Times visits times by the wall clock, which may be zero.
func (c *Codec) Times(all ...*time.Time) {
	for _, p := range all {
		var nanoseconds int64
		if !p.IsZero() {
			nanoseconds = p.UnixNano()
		}
		Ints(c, &nanoseconds)
		if c.reading && nanoseconds != 0 {
			*p = time.Unix(0, nanoseconds)
		}
	}
}

// List visits a slice whose elements each take an octet at least. Reading uses the room that
// it has, so a nil one stays nil if there are none.
func List[S ~[]T, T any](c *Codec, list *S, code func(*T, *Codec)) {
	if n := c.length(len(*list)); n > cap(*list) {
		*list = make(S, n)
	} else if c.reading {
		*list = (*list)[:n]
		clear(*list)
	}
	for i := range *list {
		code(&(*list)[i], c)
	}
}

// Pointers is List for pointers that are never nil.
func Pointers[T any](c *Codec, list *[]*T, code func(*T, *Codec)) {
	List(c, list, func(p **T, c *Codec) {
		if c.reading {
			*p = new(T)
		}
		code(*p, c)
	})
}

// Optional visits what a pointer leads to, if it is not nil.
func Optional[T any](c *Codec, p **T, code func(*T, *Codec)) {
	if !c.Has(*p != nil) {
		return
	}
	if c.reading {
		*p = new(T)
	}
	code(*p, c)
}

// Int is Ints in the form that List and Optional take.
func Int[T ~uint8 | ~uint16 | ~uint32](p *T, c *Codec) { Ints(c, p) }

// Prefixes visits a list of them.
func (c *Codec) Prefixes(list *[]netip.Prefix) {
	List(c, list, func(p *netip.Prefix, c *Codec) { c.Prefix(p) })
}
