// Package observe is what N4 and the datapath tell those who only look: plain data, as of one moment.
package observe

import (
	"net/netip"
	"time"

	"hopon/internal/session"
)

// N4 is the state of the PFCP agent.
type N4 struct {
	NodeID       string
	Address      netip.AddrPort
	Recovery     time.Time
	Draining     bool
	Associations []Association  // by Node ID
	Ended        *EndedSessions // the agent goes on adding to it
}

// Sessions counts those of all SMFs.
func (n N4) Sessions() (all int) {
	for _, smf := range n.Associations {
		all += smf.Sessions
	}
	return all
}

// An Association is with one SMF.
type Association struct {
	NodeID   string         `json:"node_id"`
	Address  netip.AddrPort `json:"address"`
	Silent   bool           `json:"silent" doc:"It has stopped answering heartbeats"`
	Since    time.Time      `json:"since"`
	Sessions int            `json:"sessions"`
}

// Datapath is the state of the user plane. Its counts are since the agent started.
type Datapath struct {
	Ports            []Port
	Missing          []string // what the UPF needs to forward, and the host lacks
	NAT, KernelN6    bool
	Pools            []netip.Prefix
	MaxSessions      int
	Peers            int
	SilentPeers      int
	Memory, Free     int // octets for rules and counters
	Buffered         int // octets
	Queued           int // packets on the slow path that later ones for their next hops must follow
	JournalFault     error
	Uplink, Downlink session.Count
	Drops            map[string]uint64 // by every reason

	RoutesBetweenUEs bool // --ue-to-ue is route
	// Unsolicited counts what the host has dropped for UEs behind NAT as no replies. It asks nftables, so it is read only on demand.
	Unsolicited func() uint64
}

// A Port is an interface in use.
type Port struct {
	Interface string `json:"interface"`
	GTPU      bool   `json:"gtpu" doc:"It is on N3 or N9"`
	N6        bool   `json:"n6"`
	Mode      string `json:"mode" doc:"How its packets reach XDP"`
	Reason    string `json:"reason,omitempty" doc:"Why it has no faster mode"`
	MTU       int    `json:"mtu"`
	Up        bool   `json:"up"`
}

// A PathState says whether packets can reach a next hop.
type PathState string

// PathKernel is a route that XDP cannot follow, so the UPF knows nothing of its neighbour.
const (
	PathReady       PathState = "ready"
	PathKernel      PathState = "kernel"
	PathNoRoute     PathState = "no_route"
	PathNoNeighbour PathState = "no_neighbour"
	PathSilent      PathState = "silent"
)

// A NextHop is an address on a link.
type NextHop struct {
	Interface string     `json:"interface,omitempty"`
	Via       netip.Addr `json:"via,omitzero"`
}

// A Peer is the far end of some GTP-U tunnels.
type Peer struct {
	Address netip.Addr `json:"address"`
	Side    string     `json:"side" enum:"N3,N9,N4"`
	Local   netip.Addr `json:"local,omitzero"`
	NextHop
	State   PathState `json:"state" enum:"ready,kernel,no_route,no_neighbour,silent"`
	Tunnels int       `json:"tunnels"`
}

// A Session is the rules that packets meet now, with what they have counted.
type Session struct {
	Rules   *session.Session
	Traffic session.Traffic
	PDRs    map[uint16]PDR
	URRs    map[uint32]URR
	Awaited []NextHop // neighbours on N6 for which its packets wait
}

// A PDR has the counts since its set of URRs last changed.
type PDR struct {
	Forwarded    session.Count
	Stopped      uint64 // packets that a quota dropped or diverted
	DropCounters []DropCounters
	Peer         *Peer      // to which its FAR sends now, if any
	Network      *Network   // to which its FAR sends, if that is on N6
	LostAddress  netip.Addr // that of its F-TEID, if the UPF no longer has it
}

// A Network is the routes that uplink takes. Those of the default one are the host's, and it has only a veth.
type Network struct {
	Veth string // in whose name the kernel is asked

	Name                         string // the Network Instance, as the FAR or else the flag has it
	Interface                    string
	Table                        int
	DefaultRoute4, DefaultRoute6 bool
}

// DropCounters are the drops of a PDR by one FAR: its own first, and then each for a quota action.
type DropCounters struct {
	session.Count
	Reasons []string // of the latest few, the newest first
	Last    time.Time
}

// A URR has the usage since it was created, and the limits that compare with that.
type URR struct {
	Usage     session.Usage
	Limits    session.Limits
	Exhausted bool
}

// Counts are of one session. They fall when a PDR is removed or gets other URRs.
type Counts struct{ Uplink, Downlink, Dropped session.Count }
