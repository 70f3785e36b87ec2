package msg

import (
	"fmt"
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
)

// A PathEvent is the stage that a change of path has reached.
type PathEvent string

// The events.
const (
	Planned   PathEvent = "PLANNED"
	Completed PathEvent = "COMPLETED"
	Failed    PathEvent = "FAILED"
)

// A PathChange is what an application is told. It is modelled on EventNotification (TS 29.522 clause 5.4.3.3.4).
type PathChange struct {
	Application  string       `json:"afId"`
	Subscription string       `json:"subscriptionId"`
	Event        PathEvent    `json:"event" enum:"PLANNED,COMPLETED,FAILED"`
	UE           string       `json:"gpsi"`
	Session      uint8        `json:"pduSessionId"`
	Addresses    []netip.Addr `json:"ueAddresses,omitempty"`
	Source       string       `json:"sourceDnai,omitempty" doc:"The UPF that the traffic left by before."`
	Target       string       `json:"targetDnai,omitempty" doc:"The UPF that was chosen."`
	Server       string       `json:"server,omitempty" doc:"With PLANNED, the server that was chosen. Afterwards, only if the flows are steered to it."`
	Reason       string       `json:"reason,omitempty" doc:"Why it failed. The old path stays."`
}

func (c PathChange) String() string {
	text := fmt.Sprintf("%s for %s/%d %v", c.Event, c.UE, c.Session, c.Addresses)
	if c.Server != "" {
		text += fmt.Sprintf(", %s at %s", c.Server, c.Target)
	} else if c.Target != "" {
		text += ", at " + c.Target
	}
	if c.Reason != "" {
		text += ": " + c.Reason
	}
	return text
}

// Between an application, the NEF, the PCF and an SMF (TS 23.502 clause 4.3.6).
type (
	// PolicyAuthorizationRequest brings the PCF a request, from the NEF or from a trusted application.
	PolicyAuthorizationRequest struct {
		bus.Returns[PolicyAuthorizationResponse]
		Application string
		Request     influence.PathRequest
	}
	// PolicyAuthorizationResponse has one of its fields.
	PolicyAuthorizationResponse struct {
		Subscription string
		Rejection    *influence.Rejection
	}
	// PolicyUpdateRequest gives an SMF an authorised request.
	PolicyUpdateRequest struct {
		bus.Returns[PolicyUpdateResponse]
		Application, Subscription string
		Notify                    string // the node that takes its notifications
		Request                   influence.PathRequest
	}
	// PolicyUpdateResponse says whether it can be met.
	PolicyUpdateResponse struct{ Rejection *influence.Rejection }
	// PolicyDeletion withdraws a request, from the PCF and then from its SMF. Sessions stay where they are.
	PolicyDeletion struct {
		bus.OneWay
		Subscription string
	}
	// PathChangeNotification asks the application before the UPF changes.
	PathChangeNotification struct {
		bus.Returns[PathChangeAcknowledgement]
		Change PathChange
	}
	// PathChangeAcknowledgement answers it. With SSC, it asks for steering.
	PathChangeAcknowledgement struct{ Accepted, SSC bool }
	// PathResultNotification says how a change ended.
	PathResultNotification struct {
		bus.OneWay
		Change PathChange
	}
)
