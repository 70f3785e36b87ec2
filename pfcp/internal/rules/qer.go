package rules

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

func (r *Reader) createQER(ies wire.Scanner) {
	s := r.draft.Session
	id := r.id(ies, session.KindQER)
	q := place(r.d, &s.QERs, s.QER(id), session.MaxQERs)
	*q = session.QER{ID: id}
	readQER(ies, q)
}

// unlinkQERs takes the QERs that the request removed for good out of the PDRs that name them.
func (r *Reader) unlinkQERs() {
	s := r.draft.Session
	gone := func(id uint32) bool { return s.QER(id) == nil && r.draft.Old.QER(id) != nil }
	for i := range s.PDRs {
		if p := &s.PDRs[i]; slices.ContainsFunc(p.QERs, gone) {
			p.QERs = slices.DeleteFunc(slices.Clone(p.QERs), gone)
		}
	}
}

func readQER(ies wire.Scanner, q *session.QER) {
	const rateSize = 5 // clauses 8.2.8 and 8.2.9
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.QERID:
		case ie.GateStatus:
			gates := f.Uint8() // any value but zero means closed (clause 8.2.7)
			q.Uplink.Closed, q.Downlink.Closed = gates&0x0c != 0, gates&0x03 != 0
		case ie.MBR:
			q.Uplink.MBR, q.Downlink.MBR = f.Uint(rateSize), f.Uint(rateSize)
		case ie.GBR:
			q.Uplink.GBR, q.Downlink.GBR = f.Uint(rateSize), f.Uint(rateSize)
		case ie.PacketRate:
			readPacketRate(&f, q)
		case ie.QFI:
			q.QFI = f.Uint8() & qfiMask
			q.HasQFI = q.QFI != 0 // no QoS flow has QFI 0 (TS 24.501 clause 9.11.4.12)
		case ie.RQI:
			q.RQI = f.Uint8()&1 != 0
		case ie.PagingPolicyIndicator:
			q.PPI, q.HasPPI = f.Uint8()&7, true
		default:
			other(&f)
		}
	}
}

// readPacketRate reads Packet Rate (clause 8.2.63).
func readPacketRate(f *wire.Scanner, q *session.QER) {
	const aprc, day = 1 << 2, 24 * time.Hour
	units := [8]time.Duration{time.Minute, 6 * time.Minute, time.Hour, day, 7 * day, time.Minute, time.Minute, time.Minute}
	flags := f.Uint8()
	if flags&aprc != 0 {
		f.Unsupported("an additional packet rate for exception reports")
	}
	for i, way := range [...]*session.Enforcement{&q.Uplink, &q.Downlink} {
		way.Period, way.Packets = 0, 0
		if flags&(1<<i) != 0 {
			way.Period, way.Packets = units[f.Uint8()&7], f.Uint16()
		}
	}
}
