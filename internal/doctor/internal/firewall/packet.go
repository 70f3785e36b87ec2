package firewall

import (
	"encoding/binary"
	"net/netip"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A Packet is a UDP datagram or a TCP segment. A zero field is one that could have any value.
type Packet struct {
	V6, TCP          bool
	From, To         netip.Addr
	FromPort, ToPort uint16
	In, Out          Interface
	// Local is for the host itself. Reply belongs to a connection that the host has seen.
	Local, Reply bool
}

// An Interface may have a name and no index, if it is yet to be made.
type Interface struct {
	Name  string
	Index int
	none  bool
}

// at returns the packet as a hook sees it.
func (p Packet) at(hook Hook) Packet {
	switch hook {
	case unix.NF_INET_PRE_ROUTING, unix.NF_INET_LOCAL_IN:
		p.Out = Interface{none: true}
	case unix.NF_INET_LOCAL_OUT:
		p.In = Interface{none: true}
	}
	return p
}

func (p *Packet) family() byte {
	if p.V6 {
		return unix.NFPROTO_IPV6
	}
	return unix.NFPROTO_IPV4
}

func (p *Packet) protocol() []byte {
	if p.TCP {
		return []byte{unix.IPPROTO_TCP}
	}
	return []byte{unix.IPPROTO_UDP}
}

func (p *Packet) state() uint32 {
	if p.Reply {
		return expr.CtStateBitESTABLISHED
	}
	return expr.CtStateBitNEW
}

func (p *Packet) destinationType() uint32 {
	if p.Local {
		return unix.RTN_LOCAL
	}
	return unix.RTN_UNICAST
}

// The methods below return what an expression loads, or nil if that is not known.

func (p *Packet) payload(e *expr.Payload) []byte {
	var fields map[uint32][]byte // by offset
	switch {
	case e.Base == expr.PayloadBaseTransportHeader:
		fields = map[uint32][]byte{0: portBytes(p.FromPort), 2: portBytes(p.ToPort)}
	case e.Base == expr.PayloadBaseNetworkHeader && p.V6:
		fields = map[uint32][]byte{6: p.protocol(), 8: p.From.AsSlice(), 24: p.To.AsSlice()}
	case e.Base == expr.PayloadBaseNetworkHeader:
		fields = map[uint32][]byte{9: p.protocol(), 12: p.From.AsSlice(), 16: p.To.AsSlice()}
	}
	// nft joins the loads of neighbouring fields, and shortens that of a prefix.
	var value []byte
	for len(value) < int(e.Len) {
		field := fields[e.Offset+uint32(len(value))]
		if field == nil {
			return nil
		}
		value = append(value, field...)
	}
	return value[:e.Len]
}

func portBytes(port uint16) []byte {
	if port == 0 {
		return nil
	}
	return binary.BigEndian.AppendUint16(nil, port)
}

func (p *Packet) meta(key expr.MetaKey) []byte {
	switch key {
	case expr.MetaKeyNFPROTO:
		return []byte{p.family()}
	case expr.MetaKeyL4PROTO:
		return p.protocol()
	case expr.MetaKeyPKTTYPE:
		return []byte{unix.PACKET_HOST}
	case expr.MetaKeyIIF:
		return p.In.index()
	case expr.MetaKeyOIF:
		return p.Out.index()
	case expr.MetaKeyIIFNAME:
		return p.In.name()
	case expr.MetaKeyOIFNAME:
		return p.Out.name()
	}
	return nil
}

// index gives an interface that is yet to be made one that no rule can have.
func (i Interface) index() []byte {
	switch {
	case i == Interface{}:
		return nil
	case i.Index == 0 && !i.none:
		return word(^uint32(0))
	}
	return word(uint32(i.Index))
}

func (i Interface) name() []byte {
	if i == (Interface{}) {
		return nil
	}
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, i.Name)
	return padded
}

func (p *Packet) conntrack(key expr.CtKey) []byte {
	switch {
	case key == expr.CtKeySTATE:
		return word(p.state())
	case key == expr.CtKeySTATUS && !p.Reply:
		return word(0)
	}
	return nil
}

func (p *Packet) fib(e *expr.Fib) []byte {
	if e.ResultADDRTYPE && e.FlagDADDR {
		return word(p.destinationType())
	}
	return nil
}

func word(n uint32) []byte { return binary.NativeEndian.AppendUint32(nil, n) }

// Answer returns the packet that comes back.
func (p Packet) Answer() Packet {
	return Packet{V6: p.V6, TCP: p.TCP, From: p.To, To: p.From, FromPort: p.ToPort, ToPort: p.FromPort, In: p.Out, Out: p.In, Reply: true}
}
