// Package msg holds the messages between network functions, a file to a protocol.
// They have 3GPP's names and meaning but no encoding: only PFCP and GTP-U go on the wire.
package msg

import (
	"fmt"

	"hopon/internal/smfclient"
)

// A Tunnel is one end of a GTP-U tunnel.
type Tunnel = smfclient.Tunnel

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
}

// A Radio carries a user's packet one way between a UE and a gNB. It does not keep the packet.
type Radio func(session uint8, packet []byte)
