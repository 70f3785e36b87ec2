// Package firewall keeps the UPF's own nftables table, and reads the host's NAT rules. Its
// functions work in the calling thread's network namespace.
package firewall

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"golang.org/x/sys/unix"
)

// A Table is what kernel N6 mode asks of netfilter.
type Table struct {
	Name       string
	Masquerade bool
	Networks   []Network
	Reachable  []netip.Addr // the host's addresses that UEs of the first network may reach
	// PoolAddresses are the host's own addresses within the UE pools. What it sends to UEs from one keeps its
	// source, which a masquerade rule for the pool would change.
	PoolAddresses []netip.Addr
	// Opened are the sysctls by which the UPF has turned on an interface's forwarding, such as
	// net/ipv4/conf/eth0/forwarding. The table records them, and keeps that to UEs' traffic.
	Opened []string
	Router [2]bool // for IPv4, IPv6: the operator has since turned on forwarding for all
	// Signalling are the interfaces on which peers take the host's address for the UPF.
	Signalling []string
	N4         N4Network
	BetweenUEs BetweenUEs
}

// A Network is a Network Instance, with its interfaces by name.
type Network struct {
	Veth     string
	Ports    []string
	Anywhere bool // every interface is a port
	Apart    bool // it tracks connections in a zone of its own, so its addresses may overlap others'
}

type match = []expr.Any

var (
	accept = match{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop   = match{&expr.Counter{}, &expr.Verdict{Kind: expr.VerdictDrop}}
)

func meta(key expr.MetaKey, value []byte) match {
	return match{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Register: 1, Data: value}}
}

func padded(name string) []byte {
	return append([]byte(name), make([]byte, unix.IFNAMSIZ-len(name))...)
}
func from(name string) match { return meta(expr.MetaKeyIIFNAME, padded(name)) }
func to(name string) match   { return meta(expr.MetaKeyOIFNAME, padded(name)) }

func family(v6 bool) match {
	if v6 {
		return meta(expr.MetaKeyNFPROTO, []byte{unix.NFPROTO_IPV6})
	}
	return meta(expr.MetaKeyNFPROTO, []byte{unix.NFPROTO_IPV4})
}

func destination(a netip.Addr) match {
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 16, Len: 4}
	if a.Is6() {
		load.Offset, load.Len = 24, 16
	}
	return append(family(a.Is6()), load, &expr.Cmp{Register: 1, Data: a.AsSlice()})
}

// vettedReply matches the source MAC address that bpf/replies.h gives to a UE's reply to the host.
func vettedReply() match {
	return match{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Offset: 6, Len: 6},
		&expr.Cmp{Register: 1, Data: []byte{2, 0, 0, 0, 0, 1}},
	}
}

// keepSource matches a source address and translates it to itself, after which no later NAT rule applies.
func keepSource(a netip.Addr) match {
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 12, Len: 4}
	nat := &expr.NAT{Type: expr.NATTypeSourceNAT, Family: unix.NFPROTO_IPV4, RegAddrMin: 1}
	if a.Is6() {
		load.Offset, load.Len, nat.Family = 8, 16, unix.NFPROTO_IPV6
	}
	return append(family(a.Is6()), load, &expr.Cmp{Register: 1, Data: a.AsSlice()}, &expr.Immediate{Register: 1, Data: a.AsSlice()}, nat)
}

const gtpuPort, pfcpPort = 2152, 8805

// udpPort matches the source port at offset 0, and the destination port at 2.
func udpPort(offset uint32, port uint16) match {
	return append(meta(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_UDP}),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: 2},
		&expr.Cmp{Register: 1, Data: binary.BigEndian.AppendUint16(nil, port)})
}

func zone(n int) match {
	return match{
		&expr.Immediate{Register: 1, Data: binary.NativeEndian.AppendUint16(nil, uint16(2152+n))},
		&expr.Ct{Key: expr.CtKeyZONE, Register: 1, SourceRegister: true},
	}
}

// expected matches replies, and what the host's own rules have redirected.
func expected() match { return hasStatus(statusExpected | statusSeenReply | statusDestinationNAT) }

func tableNamed(name string) *nftables.Table {
	return &nftables.Table{Name: name, Family: nftables.TableFamilyINet}
}

// A batch replaces a table in one transaction.
type batch struct {
	conn  nftables.Conn
	table *nftables.Table
}

// chain returns a function that adds a rule. A chain without rules is not made.
func (b *batch) chain(name string, kind nftables.ChainType, hook *nftables.ChainHook, priority *nftables.ChainPriority) func(...match) *nftables.Rule {
	var chain *nftables.Chain
	return func(parts ...match) *nftables.Rule {
		if chain == nil {
			chain = b.conn.AddChain(&nftables.Chain{Name: name, Table: b.table, Type: kind, Hooknum: hook, Priority: priority})
		}
		return b.rule(chain, parts)
	}
}

func (b *batch) rule(chain *nftables.Chain, parts []match) *nftables.Rule {
	return &nftables.Rule{Table: b.table, Chain: chain, Exprs: slices.Concat(parts...)}
}

// Install replaces the table.
func (t Table) Install() error {
	b := &batch{table: tableNamed(t.Name)}
	b.conn.DelTable(b.conn.AddTable(b.table))
	b.conn.AddTable(b.table)
	var (
		add         = b.conn.AddRule
		prerouting  = b.chain("prerouting", nftables.ChainTypeFilter, nftables.ChainHookPrerouting, nftables.ChainPriorityRaw)
		output      = b.chain("output", nftables.ChainTypeFilter, nftables.ChainHookOutput, nftables.ChainPriorityRaw)
		input       = b.chain("input", nftables.ChainTypeFilter, nftables.ChainHookInput, nftables.ChainPriorityFilter)
		forward     = b.chain("forward", nftables.ChainTypeFilter, nftables.ChainHookForward, nftables.ChainPriorityFilter)
		postrouting = b.chain("postrouting", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, nftables.ChainPriorityNATSource)
	)
	beforeSourceNAT := b.chain("from-host", nftables.ChainTypeNAT, nftables.ChainHookPostrouting, nftables.ChainPriorityRef(*nftables.ChainPriorityNATSource-1))
	for _, a := range t.PoolAddresses {
		add(beforeSourceNAT(to(t.Networks[0].Veth), keepSource(a)))
	}
	add(input(from(t.Networks[0].Veth), vettedReply(), accept))
	for _, a := range t.Reachable {
		add(input(from(t.Networks[0].Veth), destination(a), accept))
	}
	t.addIsolation(b, forward, output, postrouting)
	for i, n := range t.Networks {
		// XDP has refused the host's addresses already, but a DNAT rule can lead there from any.
		add(input(from(n.Veth), drop))
		for _, port := range t.Signalling {
			for _, own := range []match{udpPort(0, gtpuPort), udpPort(2, gtpuPort), udpPort(0, pfcpPort), udpPort(2, pfcpPort)} {
				add(forward(from(n.Veth), to(port), own, drop))
			}
		}
		rest := accept
		if !n.Anywhere {
			rest = drop
		}
		for _, port := range n.Ports {
			add(forward(from(n.Veth), to(port), accept))
			add(forward(from(port), to(n.Veth), accept))
			if n.Apart {
				add(prerouting(from(port), zone(i)))
				add(output(to(port), zone(i)))
			}
		}
		add(forward(from(n.Veth), rest))
		add(forward(to(n.Veth), rest))
		if n.Apart {
			add(prerouting(from(n.Veth), zone(i)))
		}
		if t.Masquerade {
			add(postrouting(from(n.Veth), match{&expr.Masq{}}))
		}
	}
	if len(t.Opened) > 0 {
		add(forward(expected(), accept))
	}
	for _, key := range t.Opened {
		parts := strings.Split(key, "/")
		v6, verdict := parts[1] == "ipv6", drop
		if v6 && t.Router[1] || !v6 && t.Router[0] {
			verdict = accept
		}
		rule := forward(family(v6), from(parts[3]), verdict)
		rule.UserData = userdata.AppendString(nil, userdata.TypeComment, key)
		add(rule)
	}
	if err := b.conn.Flush(); err != nil {
		return fmt.Errorf("install the nftables table %q, which needs a kernel with nf_tables, and for --nat nft_masq: %w", t.Name, err)
	}
	return nil
}

// Opened returns what an installed table records of that field.
func Opened(name string) (keys []string) {
	table := tableNamed(name)
	rules, _ := new(nftables.Conn).GetRules(table, &nftables.Chain{Name: "forward", Table: table}) // no table records nothing
	for _, r := range rules {
		if key, ok := userdata.GetString(r.UserData, userdata.TypeComment); ok && strings.HasPrefix(key, "net/") {
			keys = append(keys, key)
		}
	}
	return keys
}

// Exists reports whether the table is installed.
func Exists(name string) bool {
	table, _ := new(nftables.Conn).ListTableOfFamily(name, nftables.TableFamilyINet)
	return table != nil
}

// Remove deletes the table, if there is one.
func Remove(name string) error {
	if !Exists(name) {
		return nil
	}
	var conn nftables.Conn
	conn.DelTable(tableNamed(name))
	if err := conn.Flush(); err != nil {
		return fmt.Errorf("remove the nftables table %q: %w", name, err)
	}
	return nil
}
