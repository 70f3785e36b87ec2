// Package msg holds the messages that cp-stub's network functions exchange over package bus, with a file for each
// protocol or family of procedures. They have 3GPP's names and meaning, but no encoding: only PFCP and GTP-U go on
// the wire.
//
// The trace shows each message by the names of its type and fields, and scenarios match on those. So renaming one
// breaks users' scenario files.
package msg

import (
	"fmt"
	"net/netip"

	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// A Tunnel is one end of a GTP-U tunnel.
type Tunnel = smfclient.Tunnel

// MaxSessionID is the highest PDU Session ID (TS 24.007 clause 11.2.3.1b).
const MaxSessionID = 15

// A SessionID names a PDU session throughout the network.
type SessionID struct {
	UE     string
	Number uint8 // the PDU Session ID
}

func (s SessionID) String() string { return fmt.Sprintf("%s/%d", s.UE, s.Number) }

// A Resource is what a gNB needs in order to carry a PDU session.
type Resource struct {
	Session SessionID
	Uplink  Tunnel
	QFI     uint8
	FiveQI  uint8
	Flows   []topology.QoSFlow // beside the default one

	// With hop-on:
	Ready     []ReadyTunnel // at every gNB, so that a handover takes them along
	Shared    bool          // they carry other UEs too
	Addresses []netip.Addr  // the UE's
	Server    netip.Addr    // where dummy packets are addressed, if it is valid
}

func (r Resource) String() string {
	text := fmt.Sprintf("%s to %s", r.Session, r.Uplink)
	if len(r.Flows) > 0 {
		text += fmt.Sprintf(" with %v", r.Flows)
	}
	if len(r.Ready) > 0 {
		text += fmt.Sprintf(", ready at %v", r.Ready)
	}
	return text
}

// QFIOf returns the QFI of the flow that a remote port belongs to.
func (r Resource) QFIOf(port uint16) uint8 {
	for _, f := range r.Flows {
		if f.Port == port {
			return f.QFI
		}
	}
	return r.QFI
}

// ReadyAt returns the tunnel that a gNB should use: the one for the session's QFI, or else its first.
func (r Resource) ReadyAt(gnb string) (tunnel ReadyTunnel, found bool) {
	for _, t := range r.Ready {
		if t.GNB == gnb && (!found || t.QFI == r.QFI) {
			tunnel, found = t, true
		}
	}
	return tunnel, found
}

// A Packet is a user's packet in a session.
type Packet struct {
	Session uint8
	Data    []byte
}

func (p *Packet) String() string { return fmt.Sprintf("%d octets", len(p.Data)) }

// A Radio carries a user's packet one way between a UE and a gNB. It does not keep the packet.
type Radio func(session uint8, packet []byte)

// TooLate is the failure of a message that comes after the handover of a UE or session was cancelled.
func TooLate(whose any) error {
	return fmt.Errorf("the handover of %s was cancelled: move it again", whose)
}
