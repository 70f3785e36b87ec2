package firewall

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const (
	n4Chain      = "n4-network"
	repliesChain = "only-replies"
)

// An N4Network is what UEs must not reach. The first field that has a packet decides.
type N4Network struct {
	Allowed    []netip.Prefix // open
	Interfaces []string       // closed
	N6Subnets  []netip.Prefix // open
	Prefixes   []netip.Prefix // closed
}

// BetweenUEs says what becomes of a packet that the host routes from a veth back to it.
type BetweenUEs uint8

const (
	// LikeUplink is for a UPF that turns such packets around in XDP. Only a DNAT rule leads any here.
	LikeUplink BetweenUEs = iota
	// Routed leaves them to the host's own firewall, with no masquerade.
	Routed
	// Dropped keeps a DNAT rule from leading one UE to another.
	Dropped
)

var returnToCaller = match{&expr.Verdict{Kind: expr.VerdictReturn}}

func jump(chain string) match { return match{&expr.Verdict{Kind: expr.VerdictJump, Chain: chain}} }

func destinationIn(p netip.Prefix) match {
	size := uint32(p.Addr().BitLen() / 8)
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 16, Len: size}
	if p.Addr().Is6() {
		load.Offset = 24
	}
	mask := &expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: size, Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen()), Xor: make([]byte, size)}
	return append(family(p.Addr().Is6()), load, mask, &expr.Cmp{Register: 1, Data: p.Addr().AsSlice()})
}

// inReplyDirection matches what answers the sender of a connection's first packet, ICMP errors included.
func inReplyDirection() match {
	const reply = 1 // IP_CT_DIR_REPLY
	return match{&expr.Ct{Key: expr.CtKeyDIRECTION, Register: 1}, &expr.Cmp{Register: 1, Data: []byte{reply}}}
}

// Bits of a connection's status.
const statusExpected, statusSeenReply, statusDestinationNAT = 1 << 0, 1 << 1, 1 << 5

func hasStatus(anyOf uint32) match {
	return match{
		&expr.Ct{Key: expr.CtKeySTATUS, Register: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: binary.NativeEndian.AppendUint32(nil, anyOf), Xor: make([]byte, 4)},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: make([]byte, 4)},
	}
}

func icmpRedirect() match {
	const redirect = 5
	return append(meta(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_ICMP}),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Len: 1},
		&expr.Cmp{Register: 1, Data: []byte{redirect}})
}

// regularChain makes one that others jump to, and returns a function that adds a rule.
func (b *batch) regularChain(name string) func(...match) {
	chain := b.conn.AddChain(&nftables.Chain{Name: name, Table: b.table})
	return func(parts ...match) { b.conn.AddRule(b.rule(chain, parts)) }
}

func (n N4Network) addChain(b *batch) {
	add := b.regularChain(n4Chain)
	for _, p := range n.Allowed {
		add(destinationIn(p), returnToCaller)
	}
	for _, name := range n.Interfaces {
		add(to(name), drop)
	}
	for _, p := range n.N6Subnets {
		add(destinationIn(p), returnToCaller)
	}
	for _, p := range n.Prefixes {
		add(destinationIn(p), drop)
	}
}

// addRepliesChain drops what no UE has asked for. Masquerade alone would not: a host that routes
// a UE's own address to the UPF would reach it. A DNAT rule is the operator's way to let something in.
func addRepliesChain(b *batch) {
	add := b.regularChain(repliesChain)
	add(inReplyDirection(), returnToCaller)
	add(hasStatus(statusDestinationNAT), returnToCaller)
	add(drop)
}

// addIsolation adds the rules that go before any that accepts a forwarded packet.
func (t Table) addIsolation(b *batch, forward, output, postrouting func(...match) *nftables.Rule) {
	add := b.conn.AddRule
	t.N4.addChain(b)
	if t.Masquerade {
		addRepliesChain(b)
	}
	for _, n := range t.Networks {
		switch t.BetweenUEs {
		case Routed:
			add(forward(from(n.Veth), to(n.Veth), accept))
			// The packet leaves by the interface that it came by, so the host would tell the UE of a shorter way.
			add(output(to(n.Veth), icmpRedirect(), drop))
			if t.Masquerade {
				add(postrouting(from(n.Veth), to(n.Veth), accept))
			}
		case Dropped:
			add(forward(from(n.Veth), to(n.Veth), drop))
		case LikeUplink:
		}
		add(forward(from(n.Veth), jump(n4Chain)))
		if t.Masquerade {
			add(forward(to(n.Veth), jump(repliesChain)))
		}
	}
}

// Unsolicited returns how many packets for UEs were dropped for being no replies, since the table was installed.
func Unsolicited(name string) (packets uint64) {
	table := tableNamed(name)
	rules, _ := new(nftables.Conn).GetRules(table, &nftables.Chain{Name: repliesChain, Table: table}) // no chain has dropped nothing
	for _, r := range rules {
		for _, e := range r.Exprs {
			if counter, ok := e.(*expr.Counter); ok {
				packets += counter.Packets
			}
		}
	}
	return packets
}
