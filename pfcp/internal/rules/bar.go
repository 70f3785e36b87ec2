package rules

import (
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// Buffering is the part of a BAR that N4 carries out (clause 5.2.4).
type Buffering struct {
	Delay time.Duration // from the first buffered packet to its Downlink Data Report

	// Extended says that the UE cannot be reached, so its packets are buffered with no report.
	Extended bool

	suggested, extendedCount uint16 // packets to buffer, ordinarily and while Extended
}

func (r *Reader) hasBAR(ies wire.Scanner) bool {
	id, bar := r.id(ies, session.KindBAR), r.draft.Session.BAR
	return bar != nil && uint32(bar.ID) == id
}

func (b *Buffering) read(ies wire.Scanner) {
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.DownlinkDataNotificationDelay:
			b.Delay = time.Duration(f.Uint8()) * 50 * time.Millisecond // clause 8.2.28
		case ie.SuggestedBufferingPacketsCount:
			b.suggested = uint16(f.Uint8())
		default:
			other(&f)
		}
	}
}

// Update reads the Update BAR of a Session Report Response. If that starts extended
// buffering, it returns for how long, or zero for no end.
func (b *Buffering) Update(ies wire.Scanner) (lasts time.Duration, starts bool) {
	b.read(ies)
	f, ok := ies.Find(ie.DLBufferingDuration)
	if !ok {
		return 0, false
	}
	// Clause 8.2.29. The last unit is infinity.
	units := [8]time.Duration{2 * time.Second, time.Minute, 10 * time.Minute, time.Hour, 10 * time.Hour, time.Minute, time.Minute, 0}
	timer := f.Uint8()
	unit := units[timer>>5]
	lasts = unit * time.Duration(timer&0x1f)
	if lasts == 0 && unit != 0 {
		return 0, false
	}
	b.Extended, b.extendedCount = true, 0
	if count, ok := ies.Find(ie.DLBufferingSuggestedPacketCount); ok {
		b.extendedCount = uint16(count.Uint(min(max(len(count.Value), 1), 2))) // one octet or two (clause 8.2.30)
	}
	return lasts, true
}

// End ends extended buffering.
func (b *Buffering) End() { b.Extended, b.extendedCount = false, 0 }

// Limit gives a session that is not yet in use the packet count now in force, and
// reports whether that changed it.
func (b *Buffering) Limit(s *session.Session) bool {
	var bar session.BAR
	if s.BAR != nil {
		bar = *s.BAR
	}
	packets := b.suggested
	if b.extendedCount != 0 {
		packets = b.extendedCount
	}
	if bar.Packets == packets {
		return false
	}
	s.BAR = &session.BAR{ID: bar.ID, Packets: packets}
	return true
}

// BuffersDownlink reports whether the session is idle: whether any PDR's downlink is buffered.
func BuffersDownlink(s *session.Session) bool {
	return anyPDR(s, func(p *session.PDR) bool { return buffers(s, p, false) })
}

// Notifies reports whether a packet that the PDR buffers calls for a Downlink Data Report.
func Notifies(s *session.Session, p *session.PDR) bool { return p != nil && buffers(s, p, true) }

// NotifiesAny reports whether Notifies holds for any PDR.
func NotifiesAny(s *session.Session) bool {
	return anyPDR(s, func(p *session.PDR) bool { return Notifies(s, p) })
}

func anyPDR(s *session.Session, is func(*session.PDR) bool) bool {
	for i := range s.PDRs {
		if is(&s.PDRs[i]) {
			return true
		}
	}
	return false
}

func buffers(s *session.Session, p *session.PDR, needNOCP bool) bool {
	far := s.FAR(p.FAR)
	return !s.Uplink(p) && !s.ForwardsDownlink(p) && far.Action == session.Buffer && (far.NotifyCP || !needNOCP)
}
