package packets

import "net/netip"

// A Trace has one pass, or more if the packet goes from one session of the UPF to another.
type Trace struct {
	Passes []Pass `json:"passes"`
}

// A Pass is what a packet meets in one run of the program. It has no rules if it gets to none.
type Pass struct {
	In      Frame   `json:"in"`
	SEID    uint64  `json:"seid,string,omitempty"`
	PDR     *PDR    `json:"pdr,omitempty"`
	QERs    []QER   `json:"qers,omitempty"`
	URRs    []URR   `json:"urrs,omitempty"`
	FAR     *FAR    `json:"far,omitempty"`
	Verdict Verdict `json:"verdict"`
	Out     *Frame  `json:"out,omitempty"`
}

// A Frame is the user's packet, with the tunnel that it is in.
type Frame struct {
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	Size        int        `json:"size" doc:"Of the user's IP packet"`
	ToS         uint8      `json:"tos" doc:"Of the outermost header"`
	Tunnel      *Tunnel    `json:"tunnel,omitempty"`
}

// A Tunnel is the GTP-U around a packet.
type Tunnel struct {
	TEID        uint32     `json:"teid"`
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	QFI         *uint8     `json:"qfi,omitempty"`
}

// A PDR is the one that the packet matched.
type PDR struct {
	ID         uint16 `json:"id"`
	Precedence uint32 `json:"precedence"`
	Uplink     bool   `json:"uplink"`
}

// A QER is one of the PDR's, in the packet's direction.
type QER struct {
	ID      uint32 `json:"id"`
	Closed  bool   `json:"gate_closed"`
	MBR     uint64 `json:"mbr_kbps" doc:"Zero is no limit"`
	GBR     uint64 `json:"gbr_kbps"`
	Packets uint16 `json:"packet_rate,omitempty" doc:"Packets in each period"`
	Period  uint64 `json:"packet_rate_seconds,omitempty"`
	Refuses bool   `json:"over_rate" doc:"It is the first whose rate refuses the packet"`
}

// A URR is one of the PDR's.
type URR struct {
	ID    uint32 `json:"id"`
	Spent bool   `json:"quota_spent" doc:"Its quota stops or diverts the packet"`
}

// A FAR is the PDR's, or that for a URR's quota action.
type FAR struct {
	ID          uint32 `json:"id"`
	Action      string `json:"action" enum:"drop,forward,buffer"`
	Destination string `json:"destination"`
	QuotaAction bool   `json:"quota_action"`
}
