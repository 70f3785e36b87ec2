package session

import (
	"cmp"
	"math/bits"
	"slices"
)

// A Container says which PDU Session Container (TS 38.415) a tunnelled packet leaves with.
type Container struct {
	Keep bool // one that the packet came with stays

	// Otherwise it gets this one, or none if the QFI is zero.
	QFI, PPI    uint8
	RQI, HasPPI bool
	Uplink      bool
}

// Container works out the container for the PDR's packets when they leave by that FAR.
func (s *Session) Container(p *PDR, f *FAR) Container {
	if f.Destination == CPFunction || f.Reference == S1U || f.Reference == S5U {
		return Container{}
	}
	c := Container{QFI: s.flowQFI(p), Keep: !p.DeleteContainer}
	switch {
	case f.Reference == SGWOrUPF && p.DeleteContainer:
		// From 5GS to EPS, whose tunnels have no container (TS 29.244 clause 5.17.3).
		return Container{}
	case s.ForwardsDownlink(p):
		// The target maps each packet by the QFI that the source gave it. One from EPS has none, and gets its QER's.
		return c
	case !s.Uplink(p):
		return s.downlinkContainer(p, c)
	case f.Destination == Access && f.Forwarding != UplinkForwarding:
		// Uplink that is turned round reaches an access node, which reads only the downlink's form.
		c.QFI = cmp.Or(c.QFI, s.impliedQFI(p))
		c.Keep = c.Keep && c.QFI == 0
		return c
	}
	// The UE chose the flow, and a relay must not change it.
	c.Uplink = true
	if c.QFI == 0 && c.Keep {
		c.QFI = p.soleQFI()
	}
	return c
}

// downlinkContainer lets a QER's QFI replace the one that a packet came with.
func (s *Session) downlinkContainer(p *PDR, c Container) Container {
	if c.QFI != 0 {
		c.Keep = false
	} else if c.Keep {
		c.QFI = s.impliedQFI(p)
	}
	for _, id := range p.QERs {
		q := s.QER(id)
		c.RQI = c.RQI || q.RQI
		if q.HasPPI {
			c.PPI, c.HasPPI = q.PPI, true
		}
	}
	return c
}

func (p *PDR) soleQFI() uint8 {
	if bits.OnesCount64(p.QFIs) != 1 {
		return 0
	}
	return uint8(bits.TrailingZeros64(p.QFIs))
}

// Closed reports whether one of the PDR's gates is closed.
func (s *Session) Closed(p *PDR) bool {
	uplink := s.Uplink(p)
	return slices.ContainsFunc(p.QERs, func(id uint32) bool { return s.QER(id).Way(uplink).Closed })
}

// Guarantee returns the QER that gives the PDR's flow a GBR, or nil.
func (s *Session) Guarantee(p *PDR) *QER {
	for _, id := range p.QERs {
		if q := s.QER(id); q.Way(s.Uplink(p)).GBR != 0 {
			return q
		}
	}
	return nil
}

// Yields reports whether a QER's MBR lets traffic within a guarantee pass: it does if it
// is the guarantee's own, or if flows without that guarantee share it.
func (s *Session) Yields(q, guarantee *QER) bool {
	return q == guarantee || slices.ContainsFunc(s.PDRs, func(p PDR) bool {
		return slices.Contains(p.QERs, q.ID) && !slices.Contains(p.QERs, guarantee.ID)
	})
}
