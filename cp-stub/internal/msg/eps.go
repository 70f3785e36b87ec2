package msg

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/topology"
)

// InterRATTimeout is the timer of a handover's preparation, and that of its completion.
const InterRATTimeout = 5 * time.Second

// The causes for which a path ends while its session goes on.
const (
	MovedTo4G ReleaseCause = "moved to 4G"
	MovedTo5G ReleaseCause = "moved to 5G"
)

// The access types and indications of a Hint.
const (
	EUTRAN = "E-UTRAN"
	NR     = "NR"
	To4G   = "5G to 4G"
	To5G   = "4G to 5G"
)

// A Hint tells an SMF that a handover is inter-RAT, by any one of its fields.
type Hint struct{ Target, Access, Indication string }

func (h Hint) String() string { return cmp.Or(h.Target, h.Access, h.Indication) }

// An MMContext is a UE's mobility context, in the form of one system.
type MMContext struct {
	EPS        bool
	Algorithms []string
	Key        [8]byte // a placeholder: nothing is ciphered
}

func (c *MMContext) String() string { return fmt.Sprintf("%v key %x", c.Algorithms, c.Key) }

// A SessionIdentity is the part of an SM context that is the same in both systems.
type SessionIdentity struct {
	ID        SessionID
	Slice     topology.Slice
	Type      topology.SessionType
	Addresses []netip.Addr
	AMBR      topology.AMBR
	SMF       string
	PGW       string // the PGW-C, which is the SMF unless the gateway is separate
}

// A PDUSessionContext is an SM context of 5G.
type PDUSessionContext struct {
	SessionIdentity
	DNN   string
	Flows []MappedFlow // the default first
}

func (c PDUSessionContext) String() string { return fmt.Sprintf("%s %v", c.ID, c.Flows) }

// A MappedFlow is a QoS flow and what it has in 4G. One that comes from there has no QFI until its SMF recalls it.
type MappedFlow struct {
	topology.QoSFlow
	EBI    uint8 // zero if it uses the default bearer
	Uplink Tunnel
}

func (f MappedFlow) String() string { return fmt.Sprintf("{%s as EBI %d}", f.QoSFlow, f.EBI) }

// A PDNConnection is an SM context of 4G.
type PDNConnection struct {
	SessionIdentity
	APN     string
	Bearers []Bearer // the default first
}

func (c PDNConnection) String() string { return fmt.Sprintf("%s %v", c.ID, c.Bearers) }

// A Bearer is an EPS bearer, and where the receiver of the message is to send its uplink.
type Bearer struct {
	EBI, QCI uint8
	TFT      uint16 // the remote port
	MBR      topology.AMBR
	Uplink   Tunnel
}

func (b Bearer) String() string {
	return fmt.Sprintf("{EBI %d QCI %d%s}", b.EBI, b.QCI, topology.DescribeQoS(b.TFT, b.MBR))
}

// SMContexts are those of some of a UE's sessions, in one form or the other.
type SMContexts struct {
	PDU     []PDUSessionContext
	PDN     []PDNConnection
	Asked   int   // how many sessions they answer for
	Failure error // why some are missing
}

func (c *SMContexts) String() string {
	if c.PDU != nil {
		return fmt.Sprint("PDU sessions ", c.PDU)
	}
	return fmt.Sprint("PDN connections ", c.PDN)
}

// Merge returns the contexts of several senders as one.
func Merge(parts ...*SMContexts) *SMContexts {
	all := &SMContexts{}
	for _, p := range parts {
		all.PDU, all.PDN, all.Asked, all.Failure = append(all.PDU, p.PDU...), append(all.PDN, p.PDN...), all.Asked+p.Asked, errors.Join(all.Failure, p.Failure)
	}
	return all
}

// A SessionSetup is a gNB's answer for one session that comes from 4G.
type SessionSetup struct {
	Number   uint8
	Admitted bool
	Refused  []uint8 // QFIs
	Downlink Tunnel  // zero if the gNB gives it at the other stage (tunnel-info), or to an I-SMF
}

// Between an AMF, an SMF, the IWF and the MME. Most have no response of their own, since that may go to another node.
type (
	// RelocationRequest brings an MM context, SM contexts, or both. With neither, it asks an SMF for its contexts.
	RelocationRequest struct {
		bus.OneWay
		UE, Source, Target string
		Peer               string // the node that takes the answers
		MM                 *MMContext
		SM                 *SMContexts
		Sessions           []SessionRecord // with their SMFs, if the receiver is to deal with those
		Expected           int             // or else the number of sessions that their SMFs will send
		Downlink           Radio
	}
	// RelocationResponse ends the preparation, or gives the contexts that were asked for.
	RelocationResponse struct {
		bus.OneWay
		UE       string
		SM       *SMContexts
		Grant    *Grant  // the sessions that were admitted
		Unmarked []uint8 // those whose anchor changes, and so sends no End Marker
		Uplink   Radio
	}
	// HandoverNotification has an SMF send its contexts to the IWF or the MME.
	HandoverNotification struct {
		bus.OneWay
		UE, Source string
		Hint       Hint
		To         string
		Sessions   []SessionRecord
	}
	// MMContextTransfer has an SMF add the SM contexts to a request, and send it to the MME.
	MMContextTransfer struct {
		bus.OneWay
		UE, Source, Target string
		MM                 *MMContext
		Sessions           []SessionRecord
		Downlink           Radio
	}
	// SMContextTransfer gives an SMF its contexts as 4G had them.
	SMContextTransfer struct {
		bus.OneWay
		UE   string
		Hint Hint
		SM   *SMContexts
	}
	// SessionSetupRequest is from an SMF, for the target gNB.
	SessionSetupRequest struct {
		bus.OneWay
		UE        string
		Resources []Resource
		Asked     int
		Failure   error
	}
	// SessionSetupResponse brings back the gNB's answer.
	SessionSetupResponse struct {
		bus.OneWay
		UE, GNB  string
		Sessions []SessionSetup
	}
	// SMMessage is the sessions' part of a UE's arrival at a gNB.
	SMMessage struct {
		bus.OneWay
		UE, GNB  string
		Sessions []SessionSetup
	}
	// HandoverComplete tells the IWF that the UE has reached a gNB.
	HandoverComplete struct {
		bus.Returns[HandoverCompleteAcknowledge]
		UE string
	}
	// HandoverCompleteAcknowledge answers it.
	HandoverCompleteAcknowledge struct{}
	// RelocationCompleteNotification says that the UE has reached the target.
	RelocationCompleteNotification struct {
		bus.Returns[RelocationCompleteAcknowledge]
		UE string
	}
	// RelocationCompleteAcknowledge answers it.
	RelocationCompleteAcknowledge struct{}
	// RelocationCancel takes back all that a handover has done, unless another has begun since it was first sent.
	RelocationCancel struct {
		bus.OneWay
		UE         string
		Originated time.Duration
	}
)

// From the MME to the S-GW-C, and from that to the PGW-C (TS 29.274). Tunnels are by EBI.
type (
	// CreateSessionRequest asks a gateway to carry a PDN connection.
	CreateSessionRequest struct {
		bus.Returns[CreateSessionResponse]
		Connection PDNConnection
	}
	// CreateSessionResponse says where it takes uplink.
	CreateSessionResponse struct{ Uplinks map[uint8]Tunnel }
	// ModifyBearerRequest says where downlink goes. A bearer that it leaves out was refused.
	ModifyBearerRequest struct {
		bus.OneWay
		Session   SessionID
		Downlinks map[uint8]Tunnel
	}
	// ModifyBearerResponse is a message of its own, and not the return value of the request, because a PGW-C sends
	// it before it changes its rules.
	ModifyBearerResponse struct {
		bus.OneWay
		Session SessionID
	}
	// DeleteSessionRequest ends a PDN connection or, with a cause, only its way through 4G.
	DeleteSessionRequest struct {
		bus.Returns[DeleteSessionResponse]
		Session    SessionID
		Cause      ReleaseCause
		Originated time.Duration
	}
	// DeleteSessionResponse answers it.
	DeleteSessionResponse struct{}
	// AddressRelease gives an SMF back the addresses that a separate PGW-C took over.
	AddressRelease struct {
		bus.OneWay
		Addresses []netip.Addr
	}
)

// DeleteSession sends a gateway that request, and goes on asking while it is lost.
func DeleteSession(ctx context.Context, from bus.Node, gateway string, session SessionID, cause ReleaseCause) error {
	request := DeleteSessionRequest{Session: session, Cause: cause, Originated: from.Clock.Now()}
	return from.RetryIfLost(ctx, func(ctx context.Context) error {
		_, err := bus.Call(ctx, from, gateway, request)
		return err
	})
}
