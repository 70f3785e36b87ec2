package smf

import (
	"context"
	"fmt"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// The details in the trace that show a release.
const (
	ReasonDetail     = "Release Reason moved out of slice service area"
	FinalUsageDetail = "TERMR"
)

// SEIDDetail is how the trace gives the SEID of a deletion.
func SEIDDetail(seid uint64) string { return fmt.Sprintf("SEID %#x", seid) }

// sessionIEs returns what an establishment says of the session as a whole.
func (u *upf) sessionIEs(c *session) []*ie.IE {
	var ies []*ie.IE
	if c.subscription.Type != "" { // An I-SMF may learn it only later.
		ies = append(ies, pdnType(c.subscription.Type))
	}
	if u.Slice != "" {
		ies = append(ies, ie.NewSNSSAI(u.Slice.Parts()))
	}
	if u.Inactivity > 0 {
		ies = append(ies, ie.NewUserPlaneInactivityTimer(u.Inactivity))
	}
	return ies
}

// reason returns the IE that says why a session is deleted, or nil.
func (s *SMF) reason(c *session, u *upf) *ie.IE {
	if c.cause != msg.LeftSliceArea || !u.ReleaseReason {
		return nil
	}
	return s.hopOn.LeftSliceArea()
}

func (s *SMF) deletionSummary(m smfclient.Message) (parts []string) {
	if m.Type == message.MsgTypeSessionDeletionRequest || m.Type == message.MsgTypeSessionDeletionResponse {
		parts = append(parts, SEIDDetail(m.SEID))
	}
	if s.hopOn.HasLeftSliceArea(m) {
		parts = append(parts, ReasonDetail)
	}
	if m.HasFinalUsage() {
		parts = append(parts, FinalUsageDetail)
	}
	if m.ReportsInactivity() {
		parts = append(parts, "UPIR")
	}
	return parts
}

// releaseRetained is called when a UE asks for a session. If another AMF still retains one with that ID for the
// UE's return, it has that AMF release it. Errors are ignored: if the old session stays, the establishment fails
// and says so.
func (s *SMF) releaseRetained(ctx context.Context, amf string, id msg.SessionID) {
	keeper := amf
	_ = s.with(id, func(c *session) error { // It fails if there is none, as is usual.
		keeper = c.amf
		return nil
	})
	if keeper != amf {
		_ = bus.Tell(ctx, s.node, keeper, msg.SMContextStatusNotification{Session: id})
	}
}

// inactive passes a User Plane Inactivity Report on to the AMF, which knows whether the UE is still there.
func (s *SMF) inactive(ctx context.Context, c *session) error {
	c.mu.Lock()
	amf, released := c.amf, c.released
	c.mu.Unlock()
	if released {
		return nil
	}
	return bus.Tell(ctx, s.node, amf, msg.InactivityNotification{Session: c.id})
}

// A Leg is a session's part on one UPF, as N4 and GTP-U name it.
type Leg struct {
	UPF             string
	SEID, LocalSEID uint64
	Uplink          msg.Tunnel
	Anchor          bool
	Branch          bool // only routed flows use it
	HasOldRules     bool // it has rules of a path that the session has left
}

// Legs returns the parts of a session on this SMF's UPFs, if it has any.
func (s *SMF) Legs(id msg.SessionID) (legs []Leg) {
	_ = s.with(id, func(c *session) error { // It fails only if there are none.
		for _, l := range c.legs {
			if l.n4 != nil {
				legs = append(legs, Leg{
					UPF: l.upf.Name, SEID: l.n4.RemoteSEID(), LocalSEID: l.n4.LocalSEID, Uplink: l.uplink,
					Anchor: c.relay == nil && l.upf == c.anchor, Branch: l.upf != c.anchor && l.upf != c.access,
					HasOldRules: c.interRAT != nil || c.onEPS != c.offN3 || !c.onEPS && c.relay == nil && c.bearers != nil,
				})
			}
		}
		return nil
	})
	return legs
}
