package rules

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// Flags of F-TEID (clause 8.2.3).
const (
	fteidV4 = 1 << iota
	fteidV6
	fteidCH
	fteidCHID
)

// Flags of UE IP Address (clause 8.2.62). S/D is not read: see workaround.go.
const (
	ueV6D   = 1 << 3
	ueCHV4  = 1 << 4
	ueCHV6  = 1 << 5
	ueIP6PL = 1 << 6
)

// A choice is what a PDI asks the UPF to choose.
type choice struct {
	fteid    uint8 // the F-TEID's flags, if CH is among them
	chooseID uint8
	ue       uint8 // CHV4 and CHV6
}

func (c *choice) readFTEID(f *wire.Scanner, p *session.PDR) {
	flags := f.Uint8() & (fteidV4 | fteidV6 | fteidCH | fteidCHID)
	switch {
	case flags&fteidCH != 0:
		c.fteid = flags
		if flags&fteidCHID != 0 {
			c.chooseID = f.Uint8()
		}
	case flags&(fteidV4|fteidV6) == 0:
		f.Refuse(wire.MandatoryIEIncorrect, "its F-TEID has neither an address nor CH")
	default:
		p.Local = f.Tunnel(flags&fteidV4 != 0, flags&fteidV6 != 0)
	}
}

func (c *choice) readUEAddress(f *wire.Scanner, ue *session.UEAddress) {
	flags := f.Uint8()
	c.ue |= flags & (ueCHV4 | ueCHV6)
	v4, v6 := f.Addrs(flags&(wire.FlagV4|ueCHV4) == wire.FlagV4, flags&(wire.FlagV6|ueCHV6) == wire.FlagV6)
	const usual = 64
	bits := usual
	if flags&ueV6D != 0 {
		bits -= int(f.Uint8())
	}
	if flags&ueIP6PL != 0 {
		bits = int(f.Uint8())
	}
	switch {
	case bits < 1 || bits > 128:
		f.Refuse(wire.MandatoryIEIncorrect, "the length of its IPv6 prefix is not from 1 to 128")
	case bits != usual && flags&ueCHV6 != 0:
		f.Unsupported("having the UPF choose an IPv6 prefix other than a /64")
	case given(v4) && ue.V4.IsValid() && v4 != ue.V4, given(v6) && ue.V6.IsValid() && netip.PrefixFrom(v6, bits) != ue.V6:
		f.Unsupported("more than one UE address of a family in one PDR")
	}
	if given(v4) {
		ue.V4 = v4
	}
	if given(v6) {
		ue.V6 = netip.PrefixFrom(v6, bits)
	}
}

// given reports whether an address is there, and not the zeros that SMFs send for "none yet".
func given(addr netip.Addr) bool { return addr.IsValid() && !addr.IsUnspecified() }

// readFramedRoute reads the prefix of a route in the text of RFC 2865 section 5.22. Its
// gateway can only be the UE.
func readFramedRoute(f *wire.Scanner, routes []netip.Prefix) []netip.Prefix {
	text, _, _ := strings.Cut(string(f.Value), " ")
	route, err := netip.ParsePrefix(text)
	switch {
	case err != nil || route.Addr().Is4() != (f.Type == ie.FramedRoute):
		f.Refuse(wire.RuleFailure, "a framed route must begin with a prefix of its IE's family, such as 192.0.2.0/24")
	case len(routes) == session.MaxFramedRoutes:
		f.Refuse(wire.RuleFailure, "a PDR has at most %d framed routes", session.MaxFramedRoutes)
	}
	return append(routes, route.Masked())
}

// choose fills in what the PDI left to the UPF, and tells the SMF in a Created PDR.
func (r *Reader) choose(c choice, p *session.PDR, had session.FTEID) {
	if c == (choice{}) {
		return
	}
	b := &r.draft.Created
	group := b.Open(ie.CreatedPDR)
	b.Uint(ie.PDRID, 2, uint64(p.ID))
	if c.fteid != 0 {
		p.Local = r.chooseFTEID(c, p, had)
		b.FTEID(r.families(p.Local, c.fteid))
	}
	if c.ue != 0 {
		b.UEAddress(r.chooseUEAddress(c.ue&ueCHV4 != 0, c.ue&ueCHV6 != 0, p))
	}
	b.Close(group)
}

func (r *Reader) chooseFTEID(c choice, p *session.PDR, had session.FTEID) session.FTEID {
	s, group := r.draft.Session, uint16(c.chooseID)
	grouped := c.fteid&fteidCHID != 0
	if joinsAccessGroup(c, p) {
		group, grouped = accessGroup, true
	}
	if !grouped && had.IsValid() {
		return had // the PDR is sent again, and its peer already has this tunnel
	}
	known := slices.IndexFunc(s.Chosen, func(chosen session.ChosenFTEID) bool { return chosen.ChooseID == group })
	if grouped && known >= 0 {
		return s.Chosen[known].FTEID
	}
	fteid, err := r.allocator.NewFTEID(p.Source, p.Reference, p.NetworkInstance)
	r.refuseFor(err)
	if grouped {
		s.Chosen = append(s.Chosen, session.ChosenFTEID{ChooseID: group, FTEID: fteid})
	}
	return fteid
}

// families leaves the addresses that were asked for. If none was, IPv4 comes first.
func (r *Reader) families(f session.FTEID, flags uint8) session.FTEID {
	switch asked := flags & (fteidV4 | fteidV6); {
	case asked == fteidV4, asked == 0 && f.V4.IsValid():
		f.V6 = netip.Addr{}
	case asked == fteidV6:
		f.V4 = netip.Addr{}
	}
	if !f.IsValid() {
		r.d.Refuse(wire.RuleFailure, ie.FTEID, "the UPF has no GTP-U address of the IP version asked for; give its interface one")
	}
	return f
}

// poolName returns the DNN whose pools serve a PDR. Clause 5.21.3.1 has it in the PDI's Network Instance,
// but on the Access side that may name the RAN's network instead, and all PDRs share one address.
func (r *Reader) poolName(p *session.PDR) string {
	var dnn, fromCore string
	for f := r.request; f.Next(); {
		switch f.Type {
		case ie.APNDNN:
			dnn = r.name(f.Value)
		case ie.CreatePDR:
			pdi, _ := f.Group().Find(ie.PDI)
			source, _ := pdi.Group().Find(ie.SourceInterface)
			instance, _ := pdi.Group().Find(ie.NetworkInstance)
			if len(source.Value) > 0 && readInterface(&source) == session.Core {
				fromCore = cmp.Or(fromCore, r.name(instance.Value))
			}
		}
	}
	return cmp.Or(dnn, r.draft.DNN, fromCore, p.NetworkInstance)
}

// chooseUEAddress gives every PDR of a session the same address.
func (r *Reader) chooseUEAddress(v4, v6 bool, p *session.PDR) (chosen session.UEAddress) {
	have := &r.draft.Session.Allocated
	if need4, need6 := v4 && !have.V4.IsValid(), v6 && !have.V6.IsValid(); need4 || need6 {
		fresh, err := r.allocator.NewUEAddressIn(r.poolName(p), need4, need6)
		r.refuseFor(err)
		if need4 {
			have.V4 = fresh.V4
		}
		if need6 {
			have.V6 = fresh.V6
		}
	}
	if v4 {
		chosen.V4, p.UE.V4 = have.V4, have.V4
	}
	if v6 {
		chosen.V6, p.UE.V6 = have.V6, have.V6
	}
	return chosen
}
