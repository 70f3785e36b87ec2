package smf

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// A session is a PDU session. Its plan says what the UPFs should have, and its legs what they do have.
type session struct {
	id           msg.SessionID
	subscription topology.Session
	serial       uint64 // the order of creation
	createdAt    time.Duration
	anchor       *upf          // owns the addresses
	hopped       chan struct{} // closed by the first Hop Report

	reselecting sync.Mutex // held for a whole change of path, even while the application is asked; taken before mu
	outcomes
	replaced bool // a session with another anchor has taken its place

	mu sync.Mutex // held for a whole procedure
	plan
	amf            string
	released       bool
	cause          msg.ReleaseCause
	relay          *relay // nil if the anchor is this SMF's
	ismf           string // the I-SMF, if there is one and this SMF has the anchor
	proxiesISMF    bool   // the AMF reaches that I-SMF through this SMF
	interRAT       *interRATHandover
	draining       bus.Timer // until the rules of the other system go
	addressesAtPGW bool      // a separate PGW has its addresses
	addressOwner   string    // at that PGW: the SMF that allocated the addresses
	routed         bool      // at that PGW: the data network routes the addresses here
	tentative      bool      // made to take over from another SMF, and so undone if that is cancelled
	addresses      []netip.Addr
	gnb            string
	gnbFromAMF     bool         // the AMF named gnb, and no Hop Report has caught up
	serving        msg.Tunnel   // the tunnel that the gNB takes downlink on, whether named on N4 or hopped to
	announced      msg.Resource // as the gNB has it
	gnbTunnels     tunnelsByGNB
	legs           []*leg
}

// A plan is all that the rules follow from. It is a value, so a failed change is undone by putting it back.
type plan struct {
	path
	next   *path // a path that is being built beside the present one
	state  msg.UPState
	ran    msg.Tunnel         // the gNB's tunnel as named on N4, if one has been; or an I-UPF's
	flows  []topology.QoSFlow // the default first
	pinned bool               // only N4 may move the downlink, so no tunnel is ready

	bearers []bearer // the default first; from before the session goes to 4G until after it has left
	onEPS   bool     // the downlink goes by the bearers
	offN3   bool     // the uplink rules of N3 are gone, and only the bearers' are left
}

// A path is the UPFs that a session uses. One faces the RAN, and reaches the anchor and each route's exit over N9.
// Its slices are never changed in place, so that a copy of a plan stays as it was.
type path struct {
	access  *upf
	applied []*choice // no two of them overlap
	routes  []route
	cells   []string // the gNBs that have tunnels ready for this session alone
	service *service // or else the one whose tunnels it shares
	server  string   // the application's, if one chose the path
}

// A route takes a flow out of a UPF's N6.
type route struct {
	owner  string // the subscription that asked, or the node that steered with none
	filter string
	exit   *upf
	server string // if set, the flow is steered: tunnelled to that server
}

// exits returns the UPFs beyond the one that faces the RAN.
func (c *session) exits(p *path) []*upf {
	all := []*upf{c.anchor}
	for _, r := range p.routes {
		if !slices.Contains(all, r.exit) {
			all = append(all, r.exit)
		}
	}
	return slices.DeleteFunc(all, func(u *upf) bool { return u == p.access })
}

// view returns the path that a UPF's rules follow, or nil if the session does not use it.
func (c *session) view(u *upf) *path {
	switch {
	case c.released:
		return nil
	case u == c.access:
		return &c.path
	case c.next != nil && u == c.next.access:
		return c.next
	case slices.Contains(c.exits(&c.path), u):
		return &c.path
	case c.next != nil && slices.Contains(c.exits(c.next), u):
		return c.next
	}
	return nil
}

func (p *path) hasReadyTunnels() bool { return p.cells != nil || p.service != nil }

// barsReadyTunnels reports whether the session may have no ready tunnels now. A UPF takes candidates only for a
// session with one Access F-TEID, and each EPS bearer adds another.
func (p *plan) barsReadyTunnels() bool { return p.pinned || p.bearers != nil }

// A leg is the part of a PDU session that is on one UPF, which is one PFCP session.
type leg struct {
	upf       *upf
	uplink    msg.Tunnel           // where uplink arrives, on N3 or N9
	chooseID  uint8                // the CHOOSE ID of the uplink F-TEID
	from      map[*upf]*msg.Tunnel // where each exit's downlink arrives
	keepUntil time.Duration        // it is not deleted before then, even if unused
	hops      uint32               // the highest Hop Sequence reported

	// As the UPF has them:
	n4         *smfclient.Session
	rules      smfclient.Rules
	candidates []msg.ReadyTunnel
	service    *service
}

// leg returns the session's leg on a UPF, which need not be installed.
func (c *session) leg(u *upf) *leg {
	if i := slices.IndexFunc(c.legs, func(l *leg) bool { return l.upf == u }); i >= 0 {
		return c.legs[i]
	}
	l := &leg{upf: u, uplink: u.newTunnel(), chooseID: n3ChooseID, from: map[*upf]*msg.Tunnel{}}
	c.legs = append(c.legs, l)
	return l
}

func (l *leg) downlinkFrom(exit *upf) *msg.Tunnel {
	if l.from[exit] == nil {
		l.from[exit] = new(l.upf.newTunnel())
	}
	return l.from[exit]
}

func (l *leg) ready() []msg.ReadyTunnel {
	if l.service != nil {
		return l.service.ready
	}
	return l.candidates
}

// resource returns what a gNB needs, with only the ready tunnels that exist and are to stay.
func (s *SMF) resource(c *session) msg.Resource {
	l := c.leg(c.access)
	r := msg.Resource{Session: c.id, Uplink: l.uplink, QFI: c.flows[0].QFI, FiveQI: c.flows[0].FiveQI, Flows: c.flows[1:], Addresses: c.addresses}
	if l.service == c.service && !c.barsReadyTunnels() {
		r.Shared = l.service != nil
		r.Ready = slices.DeleteFunc(slices.Clone(l.ready()), func(t msg.ReadyTunnel) bool { return !r.Shared && !slices.Contains(c.cells, t.GNB) })
	}
	if i := slices.IndexFunc(s.Servers[c.server], func(a netip.Addr) bool { return a.Is4() == c.addresses[0].Is4() }); i >= 0 {
		r.Server = s.Servers[c.server][i]
	}
	return r
}
