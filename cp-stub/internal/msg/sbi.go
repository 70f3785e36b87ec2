package msg

import (
	"context"
	"errors"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/topology"
)

// UPState is the state of a session's user-plane connection (upCnxState in TS 29.502).
type UPState string

// The states.
const (
	Activating  UPState = "ACTIVATING"
	Activated   UPState = "ACTIVATED"
	Deactivated UPState = "DEACTIVATED"
)

// Between the core's functions (TS 29.502, TS 29.518, TS 29.522).
type (
	// CreateSMContextRequest asks an SMF for a session.
	CreateSMContextRequest struct {
		bus.Returns[CreateSMContextResponse]
		Session  SessionID
		DNN      string
		Type     topology.SessionType
		GNB      string
		Replaces uint8
		// To an I-SMF:
		Anchor   string
		Existing bool   // the anchor has the session already
		Source   string // the gNB, in a handover
	}
	// CreateSMContextResponse holds what the UE and the gNB need.
	CreateSMContextResponse struct {
		Resource      Resource
		Redirect      []string // or else the I-SMFs to ask, in order
		ISMF, OldISMF string
	}
	// UpdateSMContextRequest changes a session's user-plane connection. Activated needs Downlink.
	UpdateSMContextRequest struct {
		bus.Returns[UpdateSMContextResponse]
		Session  SessionID
		State    UPState
		Downlink Tunnel
		GNB      string
		Source   string  // the gNB, while a handover is prepared
		AMF      string  // the UE's, if another sends this
		Restore  bool    // a move has failed, and this is the state from before
		ISMF     string  // with Restore, the one from before
		Refused  []uint8 // the QFIs that the gNB did not admit
	}
	// UpdateSMContextResponse holds what the gNB needs, as does the response to a creation.
	UpdateSMContextResponse struct {
		Resource      Resource
		Redirect      []string
		ISMF, OldISMF string
		N9            Tunnel // an I-UPF's, for the anchor's SMF
	}
	// ReleaseSMContextRequest ends a session.
	ReleaseSMContextRequest struct {
		bus.Returns[ReleaseSMContextResponse]
		Session    SessionID
		Cause      ReleaseCause
		Originated time.Duration // if set, a context made since is not meant (TS 29.500 clause 6.11)
	}
	// ReleaseSMContextResponse answers it.
	ReleaseSMContextResponse struct{}
	// N1N2MessageTransfer tells the AMF that downlink is waiting.
	N1N2MessageTransfer struct {
		bus.OneWay
		Session SessionID
	}
	// SteeringRequest asks that one flow of a session be routed to a server's location.
	SteeringRequest struct {
		bus.Returns[SteeringResponse]
		Session SessionID
		Filter  string // an IPFilterRule, written for the downlink
		Server  string
	}
	// SteeringResponse names the UPFs that the flow now crosses.
	SteeringResponse struct{ Path []string }
)

// Release ends an SM context, and goes on asking while the request is lost.
func Release(ctx context.Context, from bus.Node, smf string, session SessionID, cause ReleaseCause) error {
	request := ReleaseSMContextRequest{Session: session, Cause: cause, Originated: from.Clock.Now()}
	return from.RetryIfLost(ctx, func(ctx context.Context) error {
		_, err := bus.Call(ctx, from, smf, request)
		if errors.Is(err, ErrNoSession) {
			return nil // An earlier try got through.
		}
		return err
	})
}

// ErrNoSession says that an SMF does not have a session.
var ErrNoSession = errors.New("attach the UE first, to a data network of this SMF")
