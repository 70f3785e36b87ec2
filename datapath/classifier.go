package datapath

import (
	"math/bits"
	"net/netip"
	"slices"

	"hopon/internal/session"
)

const (
	maxFilters = int(bpfLimitMAX_FILTERS)
	foreignQFI = uint8(bpfLimitFOREIGN_QFI)
	v6Key      = uint64(bpfPrefilterKeyKEY_V6)
	byUEPort   = uint16(bpfPrefilterKeyBY_UE_PORT)
	anyQFI     = 0xff
)

// A UE solicits its prefix before it has an address from it.
var soliciting = []netip.Prefix{netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("::/128")}

// A match is one alternative of a PDR, with one range at each end and one QFI.
type match struct {
	pattern bpfPattern
	filter  bpfFilter
}

// A ueTest is one way for the UE's end of a packet to satisfy a PDI.
type ueTest struct {
	own    bool // any address of the session, which XDP works out once
	prefix netip.Prefix
}

// compileClassifier takes PDRs in order of precedence. It stores their default PDR, and after it the compiled PDRs that
// filters lead to.
func (b *build) compileClassifier(pdrs []*session.PDR, fromN6 bool) (cell uint32, err error) {
	defaultPDR := dropping(bpfCompiledPdr{Session: b.slot, Instance: b.instances[0]}, bpfDropReasonDROP_NO_PDR)
	var qfis uint64
	for _, p := range pdrs {
		if b.rules.Uplink(p) != b.rules.Uplink(pdrs[0]) {
			return 0, session.Refuse(session.KindPDR, uint32(p.ID), "it shares a TEID with PDR %d of the other direction: give each its own", pdrs[0].ID)
		}
		setFlag(&defaultPDR, bpfPdrFlagFLAG_UPLINK, b.rules.Uplink(p))
		qfis |= p.QFIs
	}
	if last, own := b.catchAll(pdrs, fromN6); last != nil {
		defaultPDR, pdrs = b.recordOf(last), pdrs[:len(pdrs)-1]
		setFlag(&defaultPDR, bpfPdrFlagFLAG_NEEDS_OWN, own)
	}
	defaultPDR.Qfis = qfis

	// A packet with no container, or with a QFI that no PDR names, gets a second round
	// in which QFIs do not count. From N6 they never do.
	var matches []match
	for i, p := range pdrs {
		wanted := []uint8{anyQFI}
		if p.QFIs != 0 && !fromN6 {
			wanted = membersOf(p.QFIs)
		}
		if matches, err = b.addMatches(matches, p, 1+i, wanted); err != nil {
			return 0, err
		}
	}
	for i, p := range pdrs {
		if p.QFIs != 0 && !fromN6 && defaultPDR.CounterSet == 0 {
			if matches, err = b.addMatches(matches, p, 1+i, []uint8{foreignQFI}); err != nil {
				return 0, err
			}
		}
	}
	if err := b.storeMatches(&defaultPDR, matches); err != nil {
		return 0, err
	}
	b.describeUE(&defaultPDR)
	pdrRecords := append(make([]bpfCompiledPdr, 0, 4), defaultPDR)
	for _, p := range pdrs {
		pdrRecords = append(pdrRecords, b.recordOf(p))
	}
	return b.store(pdrRecords...)
}

func membersOf(set uint64) []uint8 {
	var all []uint8
	for ; set != 0; set &= set - 1 {
		all = append(all, uint8(bits.TrailingZeros64(set)))
	}
	return all
}

// catchAll returns the last PDR if it can be the default PDR, and so needs no filter:
// whatever reaches it either matches it, or has the wrong UE address and matches nothing.
func (b *build) catchAll(pdrs []*session.PDR, fromN6 bool) (last *session.PDR, own bool) {
	if len(pdrs) == 0 {
		return nil, false
	}
	last, others := pdrs[len(pdrs)-1], pdrs[:len(pdrs)-1]
	tests := b.ueTests(last)
	if len(last.Filters) > 0 || len(tests) > 1 || tests[0].prefix.IsValid() {
		return nil, false
	}
	secondRound := !fromN6 && slices.ContainsFunc(others, func(p *session.PDR) bool { return p.QFIs != 0 })
	if secondRound && (last.QFIs != 0 || tests[0].own) {
		return nil, false
	}
	return last, tests[0].own
}

func (b *build) ueTests(p *session.PDR) []ueTest {
	named := b.rules.Matched(p)
	if len(named) == 0 {
		return []ueTest{{}}
	}
	var tests []ueTest
	// Without lookup entries, XDP knows only the addresses in the default PDR.
	knowable := b.ownsPrefixes || !slices.ContainsFunc(b.prefixes, func(p netip.Prefix) bool { return !b.isInDefaultPDR(p) })
	if knowable && len(without(b.prefixes, named)) == 0 {
		tests, named = []ueTest{{own: true}}, nil
	}
	if b.rules.FAR(p.FAR).Destination == session.CPFunction {
		named = append(named, soliciting...)
	}
	for _, prefix := range named {
		tests = append(tests, ueTest{prefix: prefix})
	}
	return tests
}

func (b *build) recordOf(p *session.PDR) bpfCompiledPdr {
	return b.pdrRecords[slices.IndexFunc(b.pdrRecords, func(c pdrRecord) bool { return c.pdr == p })].record
}

// addMatches multiplies out a PDR's filters, UE addresses, QFIs and port lists.
func (b *build) addMatches(matches []match, p *session.PDR, offset int, qfis []uint8) ([]match, error) {
	filters, tests := p.Filters, b.ueTests(p)
	if len(filters) == 0 {
		filters = []session.Filter{{}}
	}
	for i := range filters {
		f := &filters[i]
		for _, test := range tests {
			base, possible := newMatch(f, test, uint32(offset))
			if !possible {
				continue
			}
			if len(matches)+len(qfis)*len(portsOf(f.Remote))*len(portsOf(f.UE)) > maxFilters {
				return nil, session.Refuse(session.KindPDR, uint32(p.ID),
					"with its port lists, QFIs and UE addresses multiplied out, one direction has more than %d filters: use fewer, or port ranges", maxFilters)
			}
			matches = base.appendVariants(matches, f, qfis)
		}
	}
	return matches, nil
}

func portsOf(e session.Endpoint) []session.PortRange {
	if len(e.Ports) == 0 {
		return []session.PortRange{{High: 0xffff}}
	}
	return e.Ports
}

// newMatch fills in all but ports and QFI. It fails if no packet could satisfy both arguments.
func newMatch(f *session.Filter, test ueTest, offset uint32) (m match, possible bool) {
	ue, remote := f.UE.Prefix, f.Remote.Prefix
	if test.prefix.IsValid() {
		if ue.IsValid() && !ue.Overlaps(test.prefix) {
			return m, false
		}
		if test.prefix.Bits() > ue.Bits() {
			ue = test.prefix
		}
	}
	if ue.IsValid() && remote.IsValid() && ue.Addr().Is4() != remote.Addr().Is4() {
		return m, false
	}
	m.filter = bpfFilter{
		Remote: wordsOf(remote.Addr()), RemoteBits: uint8(max(remote.Bits(), 0)),
		Ue: wordsOf(ue.Addr()), UeBits: uint8(max(ue.Bits(), 0)),
		Spi: f.SPI, Label: f.FlowLabel, Tos: f.ToS & f.ToSMask, TosMask: f.ToSMask, PdrOffset: offset,
	}
	m.need(bpfFilterNeedNEED_OWN, test.own)
	m.need(bpfFilterNeedNEED_PORTS, len(f.Remote.Ports)+len(f.UE.Ports) > 0)
	m.need(bpfFilterNeedNEED_SPI, f.HasSPI)
	m.need(bpfFilterNeedNEED_LABEL, f.HasFlowLabel)

	if ue.Addr().Is6() || remote.Addr().Is6() {
		m.require(v6Key, v6Key, 0)
	} else if ue.IsValid() || remote.IsValid() {
		m.require(0, v6Key, 0)
	}
	if f.HasProtocol {
		m.require(uint64(f.Protocol), 0xff, bpfPrefilterKeyKEY_PROTOCOL_SHIFT)
	}
	m.require(m.filter.Remote[0]>>32, uint64(^(^uint32(0) >> m.filter.RemoteBits)), bpfPrefilterKeyKEY_ADDRESS_SHIFT)
	return m, true
}

func (m match) appendVariants(matches []match, f *session.Filter, qfis []uint8) []match {
	for _, qfi := range qfis {
		for _, remote := range portsOf(f.Remote) {
			for _, ue := range portsOf(f.UE) {
				v := m
				v.filter.RemotePorts, v.filter.UePorts = [2]uint16{remote.Low, remote.High}, [2]uint16{ue.Low, ue.High}
				if qfi != anyQFI {
					v.require(uint64(qfi), v6Key-1, 0)
				}
				matches = append(matches, v)
			}
		}
	}
	return matches
}

func (m *match) need(need bpfFilterNeed, on bool) {
	if on {
		m.filter.Needs |= uint8(need)
	}
}

func (m *match) require(value, mask uint64, shift bpfPrefilterKey) {
	m.pattern.Value |= (value & mask) << shift
	m.pattern.Mask |= mask << shift
}

func isSimple(f *bpfFilter) bool {
	return f.RemoteBits <= 32 && f.UeBits <= 32 && f.TosMask == 0 && f.Needs&^uint8(bpfFilterNeedNEED_OWN|bpfFilterNeedNEED_PORTS) == 0
}

// addPortToPatterns adds to the patterns the port that tells more of them apart, and reports whether that is the UE's.
func addPortToPatterns(matches []match) (byUE bool) {
	remote, ue := map[[2]uint16]bool{}, map[[2]uint16]bool{}
	for _, m := range matches {
		remote[m.filter.RemotePorts], ue[m.filter.UePorts] = true, true
	}
	byUE = len(ue) > len(remote)
	for i := range matches {
		ports := matches[i].filter.RemotePorts
		if byUE {
			ports = matches[i].filter.UePorts
		}
		// The prefilter takes the bits that all ports of the range share.
		matches[i].require(uint64(ports[0]), uint64(^uint16(0)<<bits.Len16(ports[0]^ports[1])), bpfPrefilterKeyKEY_PORT_SHIFT)
	}
	return byUE
}

func (b *build) storeMatches(defaultPDR *bpfCompiledPdr, matches []match) (err error) {
	if len(matches) == 0 {
		return nil
	}
	if addPortToPatterns(matches) {
		defaultPDR.PrefilterCount = byUEPort
	}
	prefilters, shift := cellsFor[bpfPattern](len(matches)), bestShift(matches)
	draft := &tables{cells: make([]bpfCell, 1+prefilters+len(matches))}
	*view[bpfIndex](draft, 0) = indexOf(matches, shift)
	defaultPDR.PrefilterCount, defaultPDR.Filtered = defaultPDR.PrefilterCount|uint16(prefilters), uint8(shift)<<bpfPrefilterKeyINDEX_SHIFT_AT
	patterns := viewRun[bpfPattern](draft, 1, prefilters*len(bpfPrefilter{}.Patterns))
	filters := viewRun[bpfFilter](draft, 1+uint32(prefilters), len(matches))
	for i := range patterns {
		patterns[i] = bpfPattern{Value: 1} // with no mask, no key has this value
	}
	for i, m := range matches {
		m.filter.Simple = isSimple(&m.filter)
		if m.filter.Simple {
			m.filter.Remote = [2]uint64{m.pattern.Value, m.pattern.Mask} // the two share a union
		}
		patterns[i], filters[i] = m.pattern, m.filter
		for f, key := range []uint64{0, v6Key} {
			if key&m.pattern.Mask == m.pattern.Value&v6Key {
				defaultPDR.Filtered |= 1 << f
			}
		}
	}
	shared, err := b.d.shareCells(draft.cells)
	if err == nil {
		defaultPDR.Index, b.classifiers = shared.first, append(b.classifiers, shared)
	}
	return err
}
