package pfcp

import (
	"slices"

	"hopon/internal/codec"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/usage"
)

// These are the journal's form of N4's state. A change to one raises codec.Version.

func (smf *association) code(c *codec.Codec) {
	codec.Text(c, &smf.nodeID)
	codec.Ints(c, &smf.born)
	c.AddrPorts(&smf.source, &smf.peer.Addr, &smf.peer.Other)
	codec.Ints(c, &smf.recovery)
	c.Prefixes(&smf.shared)
	if !c.Since(2) {
		return
	}
	c.Bools(&smf.ardr, &smf.mayHaveLeft)
	codec.Ints(c, &smf.answeredAt, &smf.renewedAt)
	codec.Pointers(c, &smf.others, func(other *otherAddress, c *codec.Codec) {
		c.AddrPorts(&other.peer.Addr)
		c.Bools(&other.alternative, &other.inFSEID, &other.shared, &other.sends, &other.answers)
		if c.Reading() {
			other.peer.Fallback = &smf.peer
		}
	})
}

// A cachedResponse is a response that was sent, for a repeat of its request after a restart.
type cachedResponse struct {
	exchange        transport.Exchange
	at, association clock.Instant // the latter's birth, or zero for an unassociated peer
	answer          []byte
}

func (n *cachedResponse) code(c *codec.Codec) {
	n.exchange.Code(c)
	codec.Ints(c, &n.at, &n.association)
	codec.Text(c, &n.answer)
}

// An entryHeader begins a session's entry. It is all that a start reads of one that is quiet.
type entryHeader struct {
	smf   uint64
	slice session.Slice
	quiet bool
}

func (o *entryHeader) code(c *codec.Codec) {
	codec.Ints(c, &o.smf)
	o.slice.Code(c)
	c.Bools(&o.quiet)
}

// isQuiet reports whether, after a restart, neither a UE nor the SMF would be waiting for the session,
// and the datapath could serve its packets without knowing how far N4 had come.
func (s *state) isQuiet() bool {
	return !s.gone && len(s.reports)+len(s.removals) == 0 && !s.Meters.Due() && (s.idle == nil || s.idle.due == 0) &&
		s.Session.HopOn == nil && !slices.ContainsFunc(s.Session.URRs, func(u session.URR) bool { return u.HasQuotaFAR })
}

func (s *state) write(c *codec.Codec) {
	o := entryHeader{s.smf.id, s.Session.Slice, s.isQuiet()}
	o.code(c)
	s.code(c)
}

// readState returns a session without its SMF and its rules.
func readState(value []byte) (*state, error) {
	s := new(state)
	return s, codec.Read(value, func(c *codec.Codec) {
		new(entryHeader).code(c)
		s.code(c)
	})
}

func (s *state) code(c *codec.Codec) {
	codec.Ints(c, &s.remote)
	c.Addrs(&s.cp.v4, &s.cp.v6)
	s.Code(c)
	codec.Ints(c, &s.established, &s.metered)
	codec.Ints(c, &s.lastHop)
	c.Bools(&s.gone)
	codec.Pointers(c, &s.reports, func(r *report, c *codec.Codec) {
		codec.Ints(c, &r.kind)
		codec.Ints(c, &r.sequence)
		codec.Text(c, &r.detail)
		usage.CodeReports(c, &r.usage)
	})
	codec.Optional(c, &s.idle, func(i *idle, c *codec.Codec) {
		codec.Ints(c, &i.due)
		codec.Ints(c, &i.pdr)
		c.Bools(&i.extended)
		if c.Since(2) {
			codec.Ints(c, &i.reportedAt)
		}
	})
	codec.Optional(c, &s.inactivity, func(i *inactivity, c *codec.Codec) {
		codec.Ints(c, &i.since)
		codec.Ints(c, &i.packets)
		c.Bools(&i.reported)
	})
	codec.Optional(c, &s.deletion, func(d *deletion, c *codec.Codec) {
		d.request.code(c)
		codec.Ints(c, &d.finalID)
		c.Bools(&d.ready)
		usage.CodeReports(c, &d.final)
	})
	codec.Pointers(c, &s.removals, func(r *removal, c *codec.Codec) {
		r.request.code(c)
		codec.Ints(c, &r.finalID)
		r.meters.Code(c)
		codec.Text(c, &r.created)
		usage.CodeReports(c, &r.reports)
	})
	c.Require(s.inactivity == nil || s.Inactivity > 0)
	c.Require(!slices.ContainsFunc(s.reports, func(r *report) bool { return r.kind == 0 }))
}

func (r *request) code(c *codec.Codec) {
	r.Code(c)
	codec.Ints(c, &r.remote)
}
