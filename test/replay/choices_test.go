package replay_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/recording"
)

// choices lead from what the recorded UPF chose to what the present one chose in its place.
type choices struct {
	upf       *recording.UPF
	seids     substitutes[uint64]
	teids     substitutes[uint32]
	addrs     substitutes[netip.Addr]
	sequences substitutes[uint32] // of the UPF's requests
	stamps    substitutes[uint32]

	sessions map[uint64]uint64 // the present UPF's SEIDs, by the SMF's
}

type substitutes[T comparable] map[T]T

func (s substitutes[T]) of(recorded T) T {
	present, chosen := s[recorded]
	if !chosen {
		return recorded
	}
	return present
}

func newChoices(upf *recording.UPF) *choices {
	return &choices{
		upf: upf, seids: substitutes[uint64]{}, teids: substitutes[uint32]{}, addrs: substitutes[netip.Addr]{},
		sequences: substitutes[uint32]{}, stamps: substitutes[uint32]{}, sessions: map[uint64]uint64{},
	}
}

// Flags in the first octet of an IE.
const (
	fteidV4, fteidCH = 0x01, 0x04 // TS 29.244 clause 8.2.3
	ueV4             = 0x02       // clause 8.2.62
	outerGTPUIPv4    = 0x01       // clause 8.2.56
)

// learn takes the choices out of two UPFs' versions of one message.
func (c *choices) learn(recorded, present *recording.Message) error {
	if recorded.IsRequest() {
		c.sequences[recorded.Sequence] = present.Sequence
	}
	was, is := recorded.IEs.Value(ie.FSEID), present.IEs.Value(ie.FSEID)
	if was != nil && is != nil {
		c.seids[binary.BigEndian.Uint64(was[1:])] = binary.BigEndian.Uint64(is[1:])
		c.sessions[present.SEID] = binary.BigEndian.Uint64(is[1:])
	}
	// The first Created PDR with a value decides, so PDRs that shared one must share one again.
	for _, created := range slices.Backward(recorded.IEs) {
		for _, counterpart := range present.IEs {
			if created.Type == ie.CreatedPDR && counterpart.Type == ie.CreatedPDR &&
				bytes.Equal(created.Group.Value(ie.PDRID), counterpart.Group.Value(ie.PDRID)) {
				c.learnCreatedPDR(created.Group, counterpart.Group)
			}
		}
	}
	was, is = recorded.IEs.Value(ie.RecoveryTimeStamp), present.IEs.Value(ie.RecoveryTimeStamp)
	if was == nil || is == nil {
		return nil
	}
	return c.learnStamp(binary.BigEndian.Uint32(was), binary.BigEndian.Uint32(is))
}

func (c *choices) learnCreatedPDR(recorded, present recording.IEs) {
	was, is := recorded.Value(ie.FTEID), present.Value(ie.FTEID)
	if was != nil && is != nil {
		c.teids[binary.BigEndian.Uint32(was[1:])] = binary.BigEndian.Uint32(is[1:])
	}
	was, is = recorded.Value(ie.UEIPAddress), present.Value(ie.UEIPAddress)
	if was != nil && is != nil && was[0]&is[0]&ueV4 != 0 {
		// An address is a free choice only within its pool.
		wasAddr, isAddr := netip.AddrFrom4([4]byte(was[1:])), netip.AddrFrom4([4]byte(is[1:]))
		if c.poolOf(wasAddr) == c.poolOf(isAddr) {
			c.addrs[wasAddr] = isAddr
		}
	}
}

func (c *choices) poolOf(addr netip.Addr) netip.Prefix {
	for _, e := range c.upf.Events {
		for _, flag := range e.Flags {
			pool, err := netip.ParsePrefix(flag[strings.LastIndexByte(flag, '=')+1:])
			if err == nil && pool.Contains(addr) {
				return pool
			}
		}
	}
	return netip.Prefix{}
}

// learnStamp holds the Recovery Time Stamp to change exactly when the recorded one did.
func (c *choices) learnStamp(recorded, present uint32) error {
	_, known := c.stamps[recorded]
	if known {
		return nil
	}
	if slices.Contains(slices.Collect(maps.Values(c.stamps)), present) {
		return errors.New("the UPF kept its Recovery Time Stamp, and the recorded one had a new one")
	}
	c.stamps[recorded] = present
	return nil
}

// translate returns a recorded event as it is with the present UPF.
func (c *choices) translate(e recording.Event) recording.Event {
	if e.PFCP != nil {
		e.PFCP = c.translatePFCP(e.Kind, *e.PFCP)
	}
	if e.GTPU != nil {
		m := *e.GTPU
		if e.Kind == recording.In {
			m.TEID = c.teids.of(m.TEID)
		} else if m.Type == gtpu.ErrorIndication {
			m.Payload = slices.Clone(m.Payload)
			replace32(m.Payload[1:], c.teids) // TEID Data I comes first (TS 29.281 clause 7.3.1).
		}
		e.GTPU = &m
	}
	if e.Packet != nil {
		e.Packet = e.Packet.Readdress(c.addrs.of)
	}
	return e
}

func (c *choices) translatePFCP(kind recording.Kind, m recording.Message) *recording.Message {
	fromUPF := kind == recording.Out
	if !fromUPF {
		m.SEID = c.seids.of(m.SEID)
	}
	if m.IsRequest() == fromUPF {
		m.Sequence = c.sequences.of(m.Sequence)
	}
	m.IEs = m.IEs.Rewrite(func(i *recording.IE) bool {
		v := i.Value
		switch {
		case i.Type == ie.FSEID && fromUPF:
			binary.BigEndian.PutUint64(v[1:], c.seids.of(binary.BigEndian.Uint64(v[1:])))
		case i.Type == ie.RecoveryTimeStamp && fromUPF:
			replace32(v, c.stamps)
		case i.Type == ie.FTEID && len(v) >= 9 && v[0]&(fteidV4|fteidCH) == fteidV4 && c.upf.Owns(netip.AddrFrom4([4]byte(v[5:]))):
			replace32(v[1:], c.teids)
		case i.Type == ie.OuterHeaderCreation && len(v) >= 10 && v[0]&outerGTPUIPv4 != 0 && c.upf.Owns(netip.AddrFrom4([4]byte(v[6:]))):
			replace32(v[2:], c.teids)
		case i.Type == ie.UEIPAddress && len(v) >= 5 && v[0]&ueV4 != 0:
			copy(v[1:], c.addrs.of(netip.AddrFrom4([4]byte(v[1:]))).AsSlice())
		}
		return true
	})
	return &m
}

func replace32(octets []byte, s substitutes[uint32]) {
	binary.BigEndian.PutUint32(octets, s.of(binary.BigEndian.Uint32(octets)))
}
