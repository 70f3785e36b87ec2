package msg

import (
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/topology"
)

// A ReadyTunnel joins a gNB and a UPF before any UE uses it.
type ReadyTunnel struct {
	topology.TunnelKey
	Downlink, Uplink Tunnel
}

// What hop-on adds to 3GPP's messages. Those between an SMF and a gNB go straight, and not through the AMF.
type (
	// TunnelPreparationRequest has a gNB open its ends of the ready tunnels of a session or service.
	TunnelPreparationRequest struct {
		bus.Returns[TunnelPreparationResponse]
		Owner string
	}
	// TunnelPreparationResponse gives the gNB's end of each tunnel.
	TunnelPreparationResponse struct{ Downlinks []Tunnel }
	// TunnelRelease closes them.
	TunnelRelease struct {
		bus.OneWay
		Owner string
	}
	// PDUSessionResourceActivationRequest has the gNB carry a session on a ready tunnel, and leave the answer to the UPF.
	PDUSessionResourceActivationRequest struct {
		bus.OneWay
		Resource Resource
	}
	// ActivationStatusRequest is answered once the UPF has reported a session's first hop, or is overdue.
	ActivationStatusRequest struct {
		bus.Returns[ActivationStatusResponse]
		Session SessionID
	}
	// ActivationStatusResponse says which.
	ActivationStatusResponse struct{ Activated bool }
	// LocationNotification tells an SMF which gNB serves a session.
	LocationNotification struct {
		bus.OneWay
		Session SessionID
		GNB     string
	}
	// ServiceRegistrationRequest admits a UE to a sessionless service.
	ServiceRegistrationRequest struct {
		bus.Returns[ServiceRegistrationResponse]
		UE, Service string
	}
	// ServiceRegistrationResponse holds what the UE and its gNB need.
	ServiceRegistrationResponse struct {
		Addresses []netip.Addr
		Resource  Resource
	}
)
