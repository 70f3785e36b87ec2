// Package firewall tells what the host's nftables rules, iptables-nft's included, would do to a packet,
// without sending one. A condition that it cannot decide may go either way, and it reports only what is certain.
package firewall

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"
)

// A Hook is a point on a packet's way through the host.
type Hook = nftables.ChainHook

// The ways of packets for the host, from it, and through it.
var (
	Input   = []Hook{unix.NF_INET_PRE_ROUTING, unix.NF_INET_LOCAL_IN}
	Output  = []Hook{unix.NF_INET_LOCAL_OUT, unix.NF_INET_POST_ROUTING}
	Forward = []Hook{unix.NF_INET_PRE_ROUTING, unix.NF_INET_FORWARD, unix.NF_INET_POST_ROUTING}
)

// A Ruleset reads chains and sets as packets reach them.
type Ruleset struct {
	conn   *nftables.Conn
	chains []*nftables.Chain
	bases  []*nftables.Chain // those of them that are on a hook
	rules  map[name][]*nftables.Rule
	sets   map[name]*set
	err    error
}

// A name is that of a chain or set.
type name struct {
	family      nftables.TableFamily
	table, name string
}

func nameIn(t *nftables.Table, s string) name { return name{t.Family, t.Name, s} }

// Open leaves out the table of that name, and dormant ones.
func Open(except string) (*Ruleset, error) {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return nil, err
	}
	r := &Ruleset{conn: conn, rules: map[name][]*nftables.Rule{}, sets: map[name]*set{}}
	tables, err := conn.ListTables()
	if err != nil {
		return nil, errors.Join(err, conn.CloseLasting())
	}
	active := map[name]bool{}
	for _, t := range tables {
		// The library reads the flags in the host's byte order.
		active[nameIn(t, "")] = t.Name != except && (t.Flags|bits.ReverseBytes32(t.Flags))&unix.NFT_TABLE_F_DORMANT == 0
	}
	chains, err := conn.ListChains()
	if err != nil {
		return nil, errors.Join(err, conn.CloseLasting())
	}
	for _, c := range chains {
		if !active[nameIn(c.Table, "")] {
			continue
		}
		r.chains = append(r.chains, c)
		if c.Hooknum != nil {
			r.bases = append(r.bases, c)
		}
	}
	return r, nil
}

// Close returns an error too if some rules could not be read, so that a fault may have been missed.
func (r *Ruleset) Close() error { return errors.Join(r.err, r.conn.CloseLasting()) }

// A Place is where a packet's fate is decided.
type Place struct {
	Base  *nftables.Chain // by which the packet entered
	chain string
	rule  uint64 // the handle, or zero for the policy
}

// Family returns the table's family as nft spells it.
func (p Place) Family() string {
	return map[nftables.TableFamily]string{
		nftables.TableFamilyINet: "inet", nftables.TableFamilyIPv4: "ip", nftables.TableFamilyIPv6: "ip6",
		nftables.TableFamilyNetdev: "netdev", nftables.TableFamilyBridge: "bridge", nftables.TableFamilyARP: "arp",
	}[p.Base.Table.Family]
}

func (p Place) String() string {
	what := "the policy"
	if p.rule != 0 {
		what = fmt.Sprint("the rule with handle ", p.rule)
	}
	return what + " of " + p.chainInWords()
}

func (p Place) chainInWords() string {
	return fmt.Sprintf("chain %q in table %s %q", p.chain, p.Family(), p.Base.Table.Name)
}

// Drops returns a place for each base chain on the way that is certain to drop the packet.
func (r *Ruleset) Drops(p Packet, way []Hook) (places []Place) {
	for _, hook := range way {
		places = append(places, r.certain(p, hook, dropped)...)
	}
	return places
}

// Translations returns the places that are certain to change a forwarded packet's source.
func (r *Ruleset) Translations(p Packet) []Place {
	return r.certain(p, unix.NF_INET_POST_ROUTING, translated)
}

func (r *Ruleset) certain(p Packet, hook Hook, want fates) (places []Place) {
	for _, base := range r.bases {
		family := base.Table.Family
		if *base.Hooknum != hook || family != nftables.TableFamilyINet && byte(family) != p.family() || p.Reply && base.Type == nftables.ChainTypeNAT {
			continue
		}
		w := walk{Ruleset: r, packet: p.at(hook), table: base.Table, seen: map[string]outcome{}}
		end := w.chain(base.Name)
		if end.fates&returned != 0 {
			end.fates &^= returned
			if base.Policy != nil && *base.Policy == nftables.ChainPolicyDrop {
				end.add(outcome{dropped, Place{chain: base.Name}})
			} else {
				end.fates |= accepted
			}
		}
		end.Base = base
		if end.fates == want {
			places = append(places, end.Place)
		}
	}
	return places
}
