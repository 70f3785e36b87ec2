package netns_test

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/smfclient"
)

// A request is one that a model sends. Its change is already in the place's rules.
type request struct {
	place   *place
	name    string
	send    func() (smfclient.Message, error)
	cause   uint8 // of the refusal that it must get, if any
	deletes bool

	response smfclient.Message
	err      error
}

func oneOf[T any](m *model, choices ...T) T { return choices[m.random.IntN(len(choices))] }

func (m *model) oneIn(n int) bool { return m.random.IntN(n) == 0 }

func (m *model) randomRequest(p *place) *request {
	switch {
	case !p.exists():
		return m.establishment(p)
	case !p.echoing && m.oneIn(6):
		return p.deletion()
	case m.oneIn(12):
		return m.trespass(p)
	}
	return m.modification(p)
}

func (m *model) establishment(p *place) *request {
	p.begin(oneOf(m, m.smfs[:]...))
	if m.oneIn(3) {
		p.PDRs[0].Choose, p.PDRs[0].ChooseID, p.PDRs[0].Tunnel = 0, 0, smfclient.Tunnel{Addr: n3Addr, TEID: p.teid}
	}
	r := &request{place: p, name: "establish"}
	ies := append(p.Create(), m.maybeSpoil(r)...)
	r.send = func() (smfclient.Message, error) {
		err := p.tryToEstablish(ies)
		return p.response, err
	}
	return r
}

func (p *place) deletion() *request {
	return &request{place: p, name: "delete", deletes: true, send: func() (smfclient.Message, error) { return p.session.Delete(p.t.Context()) }}
}

// trespass has the other SMF ask for the session.
func (m *model) trespass(p *place) *request {
	other := m.smfs[1-slices.Index(m.smfs[:], p.smf)]
	kind := oneOf[uint8](m, message.MsgTypeSessionModificationRequest, message.MsgTypeSessionDeletionRequest)
	return &request{place: p, name: "trespass", cause: ie.CauseSessionContextNotFound, send: func() (smfclient.Message, error) {
		return other.Request(p.t.Context(), pfcpAt(n4Addr), kind, p.session.RemoteSEID(), query(1), p.downlinkFAR().Remove())
	}}
}

func (m *model) modification(p *place) *request {
	r := &request{place: p, name: "modify"}
	for range 1 + m.random.IntN(2) {
		if p.echoing {
			r.name += ", " + m.changeHarmlessly(p)
		} else {
			r.name += ", " + m.change(p)
		}
	}
	// Held packets stay or come out, since nothing would show the moment at which they were dropped.
	if len(p.held) > 0 {
		p.QERs[0].DownlinkClosed = false
		if p.downlinkFAR().Action == smfclient.Drop {
			p.downlinkFAR().Action = smfclient.Forward
		}
	}
	ies := append(p.Since(p.sent), m.maybeSpoil(r)...)
	if m.oneIn(3) {
		ies, r.name = append(ies, query(1)), r.name+", query"
	}
	r.send = func() (smfclient.Message, error) { return p.session.Modify(p.t.Context(), ies...) }
	return r
}

// changeHarmlessly keeps every packet passing, and counted by URR 1 and by one other.
func (m *model) changeHarmlessly(p *place) string {
	if m.oneIn(3) {
		p.QERs[0].UplinkKbps = oneOf[uint64](m, 1e6, 2e6, 1e8)
		return "rate"
	}
	p.URRs = p.URRs[:1]
	p.addURR()
	p.measure(1, p.lastURR)
	return "replace a URR"
}

func (m *model) change(p *place) string {
	switch m.random.IntN(7) {
	case 0:
		p.QERs[0].UplinkClosed, p.QERs[0].DownlinkClosed = m.oneIn(3), m.oneIn(3)
		return "gates"
	case 1:
		actions := []smfclient.Action{smfclient.Forward, smfclient.Forward, smfclient.Drop}
		if m.buffering {
			actions = append(actions, smfclient.Buffer)
		}
		p.FARs[0].Action, p.downlinkFAR().Action = oneOf(m, actions[:3]...), oneOf(m, actions...)
		return "actions"
	case 2:
		p.downlinkFAR().Action = smfclient.Forward
		p.downlinkFAR().Tunnel.TEID += 1 << 16
		return "tunnel"
	case 3:
		if len(p.PDRs) > 2 {
			p.PDRs = p.PDRs[:2]
			return "remove the flow"
		}
		p.addFlow(10, otherFilter)
		return "add a flow"
	case 4:
		if len(p.URRs) > 1 {
			i := 1 + m.random.IntN(len(p.URRs)-1)
			gone := p.URRs[i].ID
			p.URRs = slices.Delete(p.URRs, i, i+1)
			for i := range p.PDRs {
				p.PDRs[i].URRs = slices.DeleteFunc(slices.Clone(p.PDRs[i].URRs), func(id uint32) bool { return id == gone })
			}
			return "remove a URR"
		}
	}
	if len(p.URRs) < 4 {
		p.addURR()
	}
	for i := range p.PDRs {
		p.PDRs[i].URRs = []uint32{1}
		for _, urr := range p.URRs[1:] {
			if m.oneIn(2) {
				p.PDRs[i].URRs = append(p.PDRs[i].URRs, urr.ID)
			}
		}
	}
	return "URR sets"
}

// maybeSpoil returns IEs that make all of a request fail, or none.
func (m *model) maybeSpoil(r *request) []*ie.IE {
	if !m.oneIn(5) {
		return nil
	}
	const unused = 50
	stolenTEID, stolenAddress, noFAR, badFilter := r.place.PDRs[0], r.place.PDRs[1], r.place.PDRs[1], r.place.PDRs[1]
	stolenTEID.ID, stolenTEID.Tunnel = unused, m.witness.uplink
	stolenAddress.ID, stolenAddress.UE = unused, []netip.Addr{m.witness.v4}
	noFAR.ID, noFAR.FAR = unused, unused
	badFilter.ID, badFilter.Filters = unused, []string{"deny out ip from any to any"}
	type fault struct {
		name  string
		cause uint8
		ie    *ie.IE
	}
	faults := []fault{
		{"another session's TEID", ie.CauseRuleCreationModificationFailure, stolenTEID.Create()},
		{"a PDR with no FAR", ie.CauseRuleCreationModificationFailure, noFAR.Create()},
		{"a bad filter", ie.CauseRuleCreationModificationFailure, badFilter.Create()},
		{"a FAR with no ID", ie.CauseMandatoryIEMissing, ie.NewCreateFAR(ie.NewApplyAction(uint8(smfclient.Drop)))},
	}
	// A new session of the witness's own SMF would take its place.
	if r.place.smf != m.witness.smf || !strings.HasPrefix(r.name, "establish") {
		faults = append(faults, fault{"another session's address", ie.CauseRuleCreationModificationFailure, stolenAddress.Create()})
	}
	f := oneOf(m, faults...)
	r.name, r.cause = r.name+", "+f.name, f.cause
	return []*ie.IE{f.ie}
}
