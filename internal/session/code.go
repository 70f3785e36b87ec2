package session

import "hopon/internal/codec"

// These are the journal's form of the model. A change to one raises codec.Version.

// Code visits the session.
func (s *Session) Code(c *codec.Codec) {
	codec.Ints(c, &s.SEID, &s.Owner)
	codec.List(c, &s.PDRs, (*PDR).code)
	codec.List(c, &s.FARs, (*FAR).code)
	codec.List(c, &s.QERs, (*QER).code)
	codec.List(c, &s.URRs, (*URR).code)
	codec.Optional(c, &s.BAR, func(b *BAR, c *codec.Codec) {
		codec.Ints(c, &b.ID)
		codec.Ints(c, &b.Packets)
	})
	s.Slice.Code(c)
	codec.Optional(c, &s.HopOn, (*HopOn).code)
	codec.List(c, &s.Chosen, func(f *ChosenFTEID, c *codec.Codec) {
		codec.Ints(c, &f.ChooseID)
		f.FTEID.Code(c)
	})
	s.Allocated.code(c)
	if c.Since(2) {
		c.Bools(&s.SharesAddresses)
	}
	for i := range s.PDRs {
		c.Require(s.FAR(s.PDRs[i].FAR) != nil)
	}
}

// Code visits the slice.
func (s *Slice) Code(c *codec.Codec) {
	codec.Ints(c, &s.SD)
	codec.Ints(c, &s.SST)
	c.Bools(&s.Named)
}

// Code visits the F-TEID.
func (f *FTEID) Code(c *codec.Codec) {
	codec.Ints(c, &f.TEID)
	c.Addrs(&f.V4, &f.V6)
}

func (u *UEAddress) code(c *codec.Codec) {
	c.Addrs(&u.V4)
	c.Prefix(&u.V6)
}

func (p *PDR) code(c *codec.Codec) {
	codec.Ints(c, &p.ID)
	codec.Ints(c, &p.Source)
	codec.Ints(c, &p.Reference)
	codec.Ints(c, &p.Precedence, &p.FAR)
	p.Local.Code(c)
	codec.Text(c, &p.NetworkInstance)
	p.UE.code(c)
	c.Prefixes(&p.FramedRoutes)
	codec.Ints(c, &p.QFIs)
	codec.List(c, &p.Filters, (*Filter).code)
	c.Bools(&p.DeleteContainer)
	codec.List(c, &p.QERs, codec.Int)
	codec.List(c, &p.URRs, codec.Int)
}

func (f *Filter) code(c *codec.Codec) {
	for _, e := range [...]*Endpoint{&f.Remote, &f.UE} {
		c.Prefix(&e.Prefix)
		codec.List(c, &e.Ports, func(r *PortRange, c *codec.Codec) { codec.Ints(c, &r.Low, &r.High) })
	}
	codec.Ints(c, &f.ID, &f.SPI, &f.FlowLabel)
	codec.Ints(c, &f.Protocol, &f.ToS, &f.ToSMask)
	c.Bools(&f.HasID, &f.HasSPI, &f.HasFlowLabel, &f.HasProtocol)
}

func (f *FAR) code(c *codec.Codec) {
	codec.Ints(c, &f.ID)
	codec.Ints(c, &f.Action)
	c.Bools(&f.NotifyCP)
	codec.Ints(c, &f.Destination)
	codec.Ints(c, &f.Reference)
	f.Tunnel.Code(c)
	codec.Text(c, &f.NetworkInstance)
	codec.Ints(c, &f.ToS, &f.ToSMask)
	if c.Since(2) {
		codec.Ints(c, &f.Forwarding)
	}
}

func (q *QER) code(c *codec.Codec) {
	codec.Ints(c, &q.ID)
	for _, e := range [...]*Enforcement{&q.Uplink, &q.Downlink} {
		codec.Ints(c, &e.MBR, &e.GBR)
		if c.Has(e.Period != 0 || e.Packets != 0) {
			codec.Ints(c, &e.Period)
			codec.Ints(c, &e.Packets)
		}
	}
	codec.Ints(c, &q.QFI, &q.PPI)
	c.Bools(&q.Uplink.Closed, &q.Downlink.Closed, &q.HasQFI, &q.HasPPI, &q.RQI)
}

func (u *URR) code(c *codec.Codec) {
	codec.Ints(c, &u.ID, &u.QuotaFAR)
	c.Bools(&u.BeforeQoS, &u.HasQuotaFAR)
	u.Limits.Code(c)
}

func (h *HopOn) code(c *codec.Codec) {
	h.Own.Code(c)
	codec.List(c, &h.Candidates, func(k *Candidate, c *codec.Codec) {
		codec.Ints(c, &k.ID)
		k.Remote.Code(c)
		k.Local.Code(c)
	})
	codec.Ints(c, &h.Joined)
	codec.Ints(c, &h.Lifetime)
	codec.Ints(c, &h.Service)
}

// Code visits the limits.
func (l *Limits) Code(c *codec.Codec) {
	l.EventAt.Code(c)
	if !c.Has(*l != Limits{EventAt: l.EventAt}) {
		return
	}
	l.EventAtDropped.Code(c)
	codec.Ints(c, &l.EventAtStopped)
	l.Quota.Code(c)
	c.Bools(&l.Exhausted)
	codec.Ints(c, &l.StopAt)
}

// Code visits the volume.
func (v *Volume) Code(c *codec.Codec) { codec.Ints(c, &v.Total, &v.Uplink, &v.Downlink) }

// Code visits the count.
func (n *Count) Code(c *codec.Codec) { codec.Ints(c, &n.Packets, &n.Bytes) }

// Code visits the usage.
func (u *Usage) Code(c *codec.Codec) {
	codec.Ints(c, &u.URR)
	if !c.Has(*u != Usage{URR: u.URR}) {
		return
	}
	u.Uplink.Code(c)
	u.Downlink.Code(c)
	u.Dropped.Code(c)
	codec.Ints(c, &u.Stopped)
	c.Times(&u.First, &u.Last)
}
