package firewall

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"golang.org/x/sys/unix"
)

// truth is ordered, so that min is "and".
type truth int

const (
	no truth = iota
	maybe
	yes
)

func truthOf(b bool) truth {
	if b {
		return yes
	}
	return no
}

func (t truth) inverted(invert bool) truth {
	if invert {
		return yes - t
	}
	return t
}

// registers holds the 32-bit words that are known.
type registers [20][]byte

func wordOf(register uint32) int {
	if register <= unix.NFT_REG_4 {
		return int(register) * 4
	}
	return int(register-unix.NFT_REG32_00) + 4
}

// store takes nil for a value that is not known.
func (r *registers) store(register uint32, value []byte) {
	at := wordOf(register)
	clear(r[at:])
	for word := range slices.Chunk(value, 4) {
		r[at] = slices.Concat(word, make([]byte, 4-len(word)))
		at++
	}
}

func (r *registers) load(register uint32, size int) (value []byte) {
	for _, word := range r[wordOf(register):] {
		if word == nil {
			break
		}
		value = append(value, word...)
	}
	if len(value) < size {
		return nil
	}
	return value[:size]
}

// test runs one expression, and tells whether the rule goes on.
func (w *walk) test(e expr.Any, r *registers) (truth, *expr.Verdict) {
	switch e := e.(type) {
	case *expr.Verdict:
		return yes, e
	case *expr.Lookup:
		return w.lookup(e, r)
	case *expr.Cmp:
		value := r.load(e.Register, len(e.Data))
		if e.Op == expr.CmpOpEq || e.Op == expr.CmpOpNeq {
			r.store(e.Register, nil) // The library omits the loads that it does not know, and one may come next.
		}
		return compare(value, e.Op, e.Data), nil
	case *expr.Range:
		value := r.load(e.Register, len(e.FromData))
		return min(compare(value, expr.CmpOpGte, e.FromData), compare(value, expr.CmpOpLte, e.ToData)).inverted(e.Op == expr.CmpOpNeq), nil
	case *expr.Match:
		return w.packet.match(e), nil
	case *expr.Limit, *expr.Quota, *expr.Connlimit, *expr.Dynset:
		return maybe, nil
	case *expr.Bitwise:
		value := r.load(e.SourceRegister, int(e.Len))
		if len(e.Mask) != len(value) || len(e.Xor) != len(value) {
			value = nil // a shift
		}
		for i := range value {
			value[i] = value[i]&e.Mask[i] ^ e.Xor[i]
		}
		r.store(e.DestRegister, value)
	case *expr.Payload:
		r.store(e.DestRegister, w.packet.payload(e))
	case *expr.Meta:
		r.store(e.Register, w.packet.meta(e.Key))
	case *expr.Ct:
		r.store(e.Register, w.packet.conntrack(e.Key))
	case *expr.Fib:
		r.store(e.Register, w.packet.fib(e))
	default:
		clear(r[:])
	}
	return yes, nil
}

func compare(value []byte, op expr.CmpOp, with []byte) truth {
	if value == nil {
		return maybe
	}
	order := bytes.Compare(value, with)
	return truthOf(map[expr.CmpOp]bool{
		expr.CmpOpEq: order == 0, expr.CmpOpNeq: order != 0, expr.CmpOpLt: order < 0,
		expr.CmpOpLte: order <= 0, expr.CmpOpGt: order > 0, expr.CmpOpGte: order >= 0,
	}[op])
}

// match decides the extensions that iptables does not translate.
func (p *Packet) match(m *expr.Match) truth {
	switch info := m.Info.(type) {
	case *xt.Comment:
		return yes
	case *xt.Udp:
		return min(within(p.FromPort, info.SrcPorts).inverted(info.InvFlags&xt.UdpInvSrcPorts != 0),
			within(p.ToPort, info.DstPorts).inverted(info.InvFlags&xt.UdpInvDestPorts != 0))
	case *xt.ConntrackMtinfo3:
		if info.MatchFlags&^uint16(xt.ConntrackStateAlias) == uint16(xt.ConntrackState) {
			return truthOf(uint32(info.StateMask)&p.state() != 0).inverted(info.InvertFlags&uint16(xt.ConntrackState) != 0)
		}
	case *xt.AddrTypeV1:
		if info.Source == 0 && info.Flags == 0 {
			return truthOf(info.Dest&(1<<p.destinationType()) != 0)
		}
	case *xt.Unknown:
		if m.Name == "multiport" && m.Rev == 1 {
			return p.multiport(*info)
		}
	}
	return maybe
}

func within(port uint16, limits [2]uint16) truth {
	if port == 0 && limits != [2]uint16{0, 0xffff} {
		return maybe
	}
	return truthOf(limits[0] <= port && port <= limits[1])
}

func (p *Packet) multiport(raw []byte) truth {
	const source, destination = 0, 1
	var info struct { // struct xt_multiport_v1
		Side, Count uint8
		Ports       [15]uint16
		StartsRange [15]bool
		Invert      bool
	}
	if _, err := binary.Decode(raw, binary.NativeEndian, &info); err != nil {
		return maybe
	}
	found := no
	for i := range min(int(info.Count), len(info.Ports)) {
		limits := [2]uint16{info.Ports[i], info.Ports[i]}
		if i > 0 && info.StartsRange[i-1] {
			limits[0] = info.Ports[i-1]
		}
		if info.Side != destination {
			found = max(found, within(p.FromPort, limits))
		}
		if info.Side != source {
			found = max(found, within(p.ToPort, limits))
		}
	}
	return found.inverted(info.Invert)
}
