package firewall

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

type set struct {
	interval bool
	elements []nftables.SetElement
}

// set returns nil for one that cannot be read.
func (w *walk) set(setName string) *set {
	key := nameIn(w.table, setName)
	if s, ok := w.sets[key]; ok {
		return s
	}
	var s *set
	header, err := w.conn.GetSetByName(w.table, setName)
	if err == nil {
		s = &set{interval: header.Interval}
		if s.elements, err = w.conn.GetSetElements(header); err != nil {
			s = nil
		}
	}
	w.sets[key], w.err = s, errors.Join(w.err, err)
	return s
}

func (w *walk) lookup(e *expr.Lookup, r *registers) (truth, *expr.Verdict) {
	element, found := w.set(e.SetName).find(r, e.SourceRegister)
	clear(r[:])
	switch {
	case !e.IsDestRegSet || e.DestRegister != unix.NFT_REG_VERDICT || found == no:
		return found.inverted(e.Invert), nil
	case found == maybe:
		return maybe, &expr.Verdict{Kind: expr.VerdictAccept}
	}
	return yes, verdictOf(element.Val)
}

func (s *set) find(r *registers, register uint32) (best *nftables.SetElement, found truth) {
	if s == nil {
		return nil, maybe
	}
	for i := range s.elements {
		e := &s.elements[i]
		key := r.load(register, len(e.Key))
		if key == nil || len(e.Key) == 0 || e.KeyEnd != nil { // or a catch-all, or ranges in a concatenation
			return nil, maybe
		}
		if order := bytes.Compare(e.Key, key); order > 0 || order < 0 && !s.interval {
			continue
		}
		// An interval may start where another ends.
		if best == nil || bytes.Compare(e.Key, best.Key) > 0 || bytes.Equal(e.Key, best.Key) && best.IntervalEnd {
			best = e
		}
	}
	return best, truthOf(best != nil && !best.IntervalEnd)
}

// verdictOf reads the value of a verdict map, which the library leaves as it came.
func verdictOf(value []byte) *expr.Verdict {
	v := &expr.Verdict{Kind: expr.VerdictAccept}
	attributes, _ := netlink.UnmarshalAttributes(value) // What cannot be read may accept.
	for _, a := range attributes {
		if a.Type == unix.NFTA_VERDICT_CHAIN {
			v.Chain = unix.ByteSliceToString(a.Data)
		} else if a.Type == unix.NFTA_VERDICT_CODE && len(a.Data) == 4 {
			v.Kind = expr.VerdictKind(int32(binary.BigEndian.Uint32(a.Data)))
		}
	}
	return v
}
