package msg

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/topology"
)

// ErrNoSlices ends a registration or handover that would leave a UE with none of its sessions.
var ErrNoSlices = errors.New("no network slices available: the new AMF can serve none of the UE's sessions")

// A SessionRecord is what an AMF holds of a session.
type SessionRecord struct {
	ID           SessionID
	Slice        topology.Slice
	DNN          string
	SMF          string // the one that the AMF talks to
	Anchor, ISMF string
	Flows        int     // how many QoS flows it has
	EBIs         []uint8 // of the first of those, on its way to 4G
	Addresses    []netip.Addr
}

func (r SessionRecord) String() string {
	if r.Slice == "" {
		return fmt.Sprintf("%s at %s", r.ID, r.SMF)
	}
	return fmt.Sprintf("%s on slice %s at %s", r.ID, r.Slice, r.SMF)
}

// A Grant tells a UE which AMF serves it where, and all the sessions that it has there.
type Grant struct {
	AMF      string
	Area     []string // gNBs
	Sessions []SessionRecord
	EPS      bool // the AMF is the MME
}

// Has reports whether a session is among those granted.
func (g *Grant) Has(number uint8) bool {
	return slices.ContainsFunc(g.Sessions, func(r SessionRecord) bool { return r.ID.Number == number })
}

// Slices returns that of each session.
func Slices(sessions []SessionRecord) (all []topology.Slice) {
	for _, r := range sessions {
		all = append(all, r.Slice)
	}
	return all
}

func (g *Grant) String() string { return fmt.Sprintf("%s with %v", g.AMF, g.Sessions) }

// A ReleaseCause says why an SM context ends, if not at the UE's wish.
type ReleaseCause string

// The causes.
const (
	LeftSliceArea      ReleaseCause = "left the slice service area"
	ContextTransferred ReleaseCause = "context transferred"  // The anchor stays.
	Cancelled          ReleaseCause = "relocation cancelled" // Only what was prepared goes.
)

// Suspended has the UPF drop a session's downlink while the UE is outside the slice's area.
const Suspended UPState = "SUSPENDED"

// Between an AMF and the NRF (TS 29.510), the NSSF (TS 29.531) or an SMF (TS 29.502).
type (
	// NFRegister makes an AMF known to the NRF.
	NFRegister struct {
		bus.OneWay
		Profile topology.AMFProfile
	}
	// NFDiscoveryRequest asks for an AMF of a handover's target.
	NFDiscoveryRequest struct {
		bus.Returns[NFDiscoveryResponse]
		UE, Target string
		Slices     []topology.Slice // of the UE's sessions
		WithSlices bool
	}
	// NFDiscoveryResponse names it, and its slices if they were asked for.
	NFDiscoveryResponse struct {
		AMF       string
		Supported []topology.Slice
	}
	// NSSelectionRequest asks which slices a UE may use at an AMF.
	NSSelectionRequest struct {
		bus.Returns[NSSelectionResponse]
		UE, AMF string
	}
	// NSSelectionResponse lists them.
	NSSelectionResponse struct{ Allowed []topology.Slice }
	// RelocateSMContextRequest has an SMF take a session over from another.
	RelocateSMContextRequest struct {
		bus.Returns[RelocateSMContextResponse]
		Session   SessionID
		From, GNB string
		NewAnchor bool
	}
	// RelocateSMContextResponse holds what the UE and the gNB need, and names the SMF of the anchor.
	RelocateSMContextResponse struct {
		Resource          Resource
		Anchor, OldAnchor string
	}
	// SMContextRequest is from that SMF to the other. With a hint of 4G it asks for several contexts, ready for that.
	SMContextRequest struct {
		bus.Returns[SMContextResponse]
		Session  SessionID
		Hint     Hint
		Source   string
		Sessions []SessionRecord
	}
	// SMContextResponse describes the session, and where its anchor takes uplink.
	SMContextResponse struct {
		Subscription topology.Session
		Addresses    []netip.Addr
		Anchor       string
		Uplink       Tunnel
		SM           *SMContexts // for 4G, in place of the rest
	}
	// SMContextStatusNotification says that the UE wants a session anew, through another AMF.
	SMContextStatusNotification struct {
		bus.OneWay
		Session SessionID
	}
	// InactivityNotification says that a UPF's inactivity timer has run out.
	InactivityNotification struct {
		bus.OneWay
		Session SessionID
	}
)

// Between AMFs (TS 29.518).
type (
	// AMFStatusNotification makes an AMF known to another.
	AMFStatusNotification struct {
		bus.OneWay
		Profile topology.AMFProfile
	}
	// UEContextTransferRequest asks the old AMF for a UE that registers.
	UEContextTransferRequest struct {
		bus.Returns[UEContextTransferResponse]
		UE        string
		Supported []topology.Slice // if the old AMF checks
	}
	// UEContextTransferResponse lists the sessions: if the old AMF checks, only the kept ones.
	UEContextTransferResponse struct {
		Sessions []SessionRecord
		AllLost  bool   // the UE had sessions, and none passed
		MovedTo  string // the AMF that has them, after a registration whose end the UE missed
	}
	// RegistrationStatusUpdate says that the UE has left the old AMF.
	RegistrationStatusUpdate struct {
		bus.OneWay
		UE     string
		Notice Notice
	}
	// CreateUEContextRequest asks the new AMF to prepare a handover. Its sessions are as in a transfer.
	CreateUEContextRequest struct {
		bus.Returns[CreateUEContextResponse]
		UE, Source, Target string
		Sessions           []SessionRecord
		Downlink           Radio
	}
	// CreateUEContextResponse has no command if no session is kept.
	CreateUEContextResponse struct {
		Notice  Notice
		Command *HandoverCommand
	}
	// ReleaseUEContext takes that request back.
	ReleaseUEContext struct {
		bus.OneWay
		UE string
	}
	// N2InfoNotify says that the handover is complete.
	N2InfoNotify struct {
		bus.OneWay
		UE string
	}
)

// Between an AMF and a gNB (TS 38.413) or a UE (TS 24.501).
type (
	// HandoverRequired asks for a handover to a gNB that the UE's AMF does not serve.
	HandoverRequired struct {
		bus.Returns[HandoverCommand]
		UE, Target string
		Downlink   Radio
	}
	// HandoverCommand says that the target is ready.
	HandoverCommand struct {
		Forwarding map[uint8]Tunnel
		Uplink     Radio
		Grant      *Grant
		Switched   []uint8 // as in the request to the target
		Unmarked   []uint8 // going to 4G, the sessions that get no End Marker
	}
	// HandoverNotify says that the UE has reached the target.
	HandoverNotify struct {
		bus.OneWay
		UE        string
		Downlinks map[uint8]Tunnel
	}
	// HandoverCancel goes from the source, with its tunnels, to the old AMF, and from the new AMF to the target.
	HandoverCancel struct {
		bus.OneWay
		UE        string
		Downlinks map[uint8]Tunnel
	}
	// RegistrationReject leaves the UE with no registration and no session.
	RegistrationReject struct {
		bus.OneWay
		Cause uint8
	}
	// ConfigurationUpdateCommand tells a UE that stays with its AMF which sessions remain, or of a change to MICO.
	ConfigurationUpdateCommand struct {
		bus.OneWay
		Grant    *Grant
		MICO     *mico.Grant
		Register bool // it is to negotiate again
	}
)

func (c *HandoverCommand) String() string { return c.Grant.String() }
