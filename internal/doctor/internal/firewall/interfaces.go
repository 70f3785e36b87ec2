package firewall

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// A Mention is a rule's condition on the interface that a packet comes or leaves by.
type Mention struct {
	Chain string // in words
	Rule  string // in words

	// Rest is the same for two rules of a chain that differ only in the interface that this condition names.
	Rest string
	// ExemptsFromNAT is for a source NAT rule that is for whatever leaves by another interface.
	ExemptsFromNAT bool

	names   [][]byte // each ends with a zero, unless it stands for all that start with it
	indexes [][]byte
}

// Names reports whether the condition singles out an interface, for or against.
func (m Mention) Names(i Interface) bool {
	return slices.ContainsFunc(m.names, func(name []byte) bool { return bytes.HasPrefix(i.name(), name) }) ||
		slices.ContainsFunc(m.indexes, func(index []byte) bool { return i.Index != 0 && binary.NativeEndian.Uint32(index) == uint32(i.Index) })
}

// Mentions lists the conditions on interfaces in all chains, whether or not a packet can reach them.
func (r *Ruleset) Mentions() (all []Mention) {
	for _, chain := range r.chains {
		rules, err := r.conn.GetRules(chain.Table, chain)
		r.err = errors.Join(r.err, err)
		for _, rule := range rules {
			for at := 1; at < len(rule.Exprs); at++ {
				if m, found := r.mentionAt(chain, rule, at); found {
					all = append(all, m)
				}
			}
		}
	}
	return all
}

// mentionAt reads an expression that tests what the one before it has loaded, if that is an interface.
func (r *Ruleset) mentionAt(chain *nftables.Chain, rule *nftables.Rule, at int) (m Mention, found bool) {
	load, isMeta := rule.Exprs[at-1].(*expr.Meta)
	if !isMeta {
		return m, false
	}
	byName := load.Key == expr.MetaKeyIIFNAME || load.Key == expr.MetaKeyOIFNAME
	byIndex := load.Key == expr.MetaKeyIIF || load.Key == expr.MetaKeyOIF
	if !byName && !byIndex {
		return m, false
	}
	var values [][]byte
	var negated bool
	switch test := rule.Exprs[at].(type) {
	case *expr.Cmp:
		values, negated = [][]byte{test.Data}, test.Op == expr.CmpOpNeq
	case *expr.Lookup:
		w := walk{Ruleset: r, table: chain.Table}
		values, negated = w.set(test.SetName).keys(), test.Invert
	}
	if byName {
		m.names = values
	} else {
		m.indexes = slices.DeleteFunc(values, func(index []byte) bool { return len(index) != 4 })
	}
	leaving := load.Key == expr.MetaKeyOIFNAME || load.Key == expr.MetaKeyOIF
	m.ExemptsFromNAT = negated && leaving && slices.ContainsFunc(rule.Exprs, func(e expr.Any) bool { return fateOf(e) == translated })

	place := Place{Base: chain, chain: chain.Name, rule: rule.Handle}
	m.Chain, m.Rule = place.chainInWords(), place.String()
	rest := slices.Concat(rule.Exprs[:at-1], rule.Exprs[at+1:])
	rest = slices.DeleteFunc(rest, func(e expr.Any) bool { _, counts := e.(*expr.Counter); return counts })
	text, err := json.Marshal([]any{leaving, negated, rest})
	r.err = errors.Join(r.err, err)
	m.Rest = string(text)
	return m, true
}

// keys returns none for a set that could not be read.
func (s *set) keys() (all [][]byte) {
	if s == nil {
		return nil
	}
	for _, e := range s.elements {
		if len(e.Key) > 0 && !e.IntervalEnd {
			all = append(all, e.Key)
		}
	}
	return all
}
