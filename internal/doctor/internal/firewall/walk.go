package firewall

import (
	"errors"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// fates is the set of what may become of a packet.
type fates uint8

const (
	accepted fates = 1 << iota
	dropped
	translated
	returned  // to the chain that jumped here, or to the policy
	continued // with the next rule
)

// An outcome has the last place that may drop or translate.
type outcome struct {
	fates fates
	Place
}

func (o *outcome) add(other outcome) {
	o.fates |= other.fates
	if other.fates&(dropped|translated) != 0 {
		o.Place = other.Place
	}
}

// A walk takes one packet through the chains of one table.
type walk struct {
	*Ruleset
	packet Packet
	table  *nftables.Table
	seen   map[string]outcome
}

// chain ends, since the kernel refuses rules that jump in a circle.
func (w *walk) chain(chain string) outcome {
	all, ok := w.seen[chain]
	if ok {
		return all
	}
	key := nameIn(w.table, chain)
	if _, ok := w.rules[key]; !ok {
		rules, err := w.conn.GetRules(w.table, &nftables.Chain{Name: chain})
		if err != nil {
			w.err = errors.Join(w.err, err)
			return outcome{fates: accepted}
		}
		w.rules[key] = rules
	}
	all.fates = continued
	for _, rule := range w.rules[key] {
		all.fates &^= continued
		all.add(w.rule(rule.Exprs, Place{chain: chain, rule: rule.Handle}))
		if all.fates&continued == 0 {
			break
		}
	}
	if all.fates&continued != 0 {
		all.fates = all.fates&^continued | returned
	}
	w.seen[chain] = all
	return all
}

func (w *walk) rule(exprs []expr.Any, here Place) outcome {
	var r registers
	var end outcome
	for _, e := range exprs {
		holds, verdict := w.test(e, &r)
		if holds != yes {
			end.fates |= continued
		}
		if holds == no {
			return end
		}
		if verdict != nil {
			end.add(w.follow(verdict, here))
			return end
		}
		if fate := fateOf(e); fate != 0 {
			end.add(outcome{fate, here})
			return end
		}
	}
	return outcome{fates: continued}
}

func (w *walk) follow(v *expr.Verdict, here Place) outcome {
	switch v.Kind {
	case expr.VerdictDrop:
		return outcome{dropped, here}
	case expr.VerdictReturn:
		return outcome{fates: returned}
	case expr.VerdictContinue, expr.VerdictBreak:
		return outcome{fates: continued}
	case expr.VerdictGoto:
		return w.chain(v.Chain)
	case expr.VerdictJump:
		end := w.chain(v.Chain)
		if end.fates&returned != 0 {
			end.fates = end.fates&^returned | continued
		}
		return end
	}
	return outcome{fates: accepted}
}

// fateOf knows the statements, other than verdicts, that end a packet's walk.
func fateOf(e expr.Any) fates {
	switch e := e.(type) {
	case *expr.Reject:
		return dropped
	case *expr.Masq:
		return translated
	case *expr.NAT:
		if e.Type == expr.NATTypeSourceNAT {
			return translated
		}
		return accepted
	case *expr.Redir, *expr.Queue:
		return accepted
	case *expr.Target:
		return map[string]fates{"REJECT": dropped, "MASQUERADE": translated, "SNAT": translated, "DNAT": accepted, "REDIRECT": accepted, "NFQUEUE": accepted}[e.Name]
	}
	return 0
}
