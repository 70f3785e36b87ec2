package netns_test

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

const (
	forwarding = "sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1"
	jumbo      = 9000
)

// onEachEnd runs a script at both ends of N3 and N6, with the link's name in $dev.
func (b *bed) onEachEnd(near, far string) {
	b.t.Helper()
	b.offloaded = strings.Contains(near, "tx on")
	for dev, h := range map[string]*lab.Host{"n3": b.ran, "n6": b.dn} {
		shell(b.t, b.host, "dev="+dev+"\n"+near)
		shell(b.t, h, "dev="+dev+"\n"+far)
	}
}

// The offloads that a veth has when it is made, and those with which its other end can have native XDP.
const (
	defaultOffloads = "ethtool -K $dev gro off tx on tso on"
	withGRO         = "ethtool -K $dev gro on tx on tso on"
)

// A network of the bed's besides its own: "x" is 10.N.0.0/24 and fd00:N::/64, with the UPF at 1 and the host at 2.
func (b *bed) wireNetwork(name, n string) *lab.Host {
	b.t.Helper()
	h := labtest.Host(b.t, b.lab, name)
	check(b.t, lab.Link(labtest.Port(b.host, name, "10."+n+".0.1/24", "fd00:"+n+"::1/64"), labtest.Port(h, name, "10."+n+".0.2/24", "fd00:"+n+"::2/64")))
	return h
}

// wireInstances adds two data networks with the servers' addresses: red is to be mapped by its
// interface, and blue by table 100.
func (b *bed) wireInstances() (red, blue *lab.Host, flags []string) {
	b.t.Helper()
	red, blue = b.wireNetwork("red", "7"), b.wireNetwork("blue", "8")
	shell(b.t, b.host, `ip route add default via 10.7.0.2 metric 2000; ip route add default via fd00:7::2 metric 2000
		ip route add default via 10.8.0.2 table 100; ip route add default via fd00:8::2 table 100`)
	return red, blue, []string{"--network-instance", "Red=red", "--network-instance", "blue=table:100"}
}

// wireAnchor adds a host on N9, a network that is separate from N3.
func (b *bed) wireAnchor() *lab.Host {
	b.t.Helper()
	host := labtest.Host(b.t, b.lab, "anchor")
	b.link(labtest.Port(b.host, "n9", "10.9.0.1/24", "fd00:9::1/64"), labtest.Port(host, "n9", "10.9.0.2/24", "fd00:9::2/64"))
	return host
}

func (b *bed) forgetNeighbours() {
	b.t.Helper()
	neighbours, err := b.host.Netlink.NeighList(0, netlink.FAMILY_ALL)
	check(b.t, err)
	for _, n := range neighbours {
		if n.State&(netlink.NUD_REACHABLE|netlink.NUD_STALE|netlink.NUD_DELAY) != 0 {
			check(b.t, b.host.Netlink.NeighDel(&n))
		}
	}
}

// footprint is what a UPF could leave behind: links, XDP programs, addresses, routes, settings and files.
func (b *bed) footprint(t *testing.T) (marks []string) {
	t.Helper()
	for _, object := range []string{"-4 address", "-4 route show table all", "-6 route show table all proto 215", "-6 route show table main", "rule", "-6 rule", "netconf", "link"} {
		marks = append(marks, output(t, b.host, "ip", strings.Fields(object)...))
	}
	marks = append(marks, output(t, b.host, "tc", "qdisc"), output(t, b.host, "nft", "list", "ruleset"))
	for _, dir := range []string{b.stateDir, b.pinDir} {
		entries, err := os.ReadDir(dir)
		if !errors.Is(err, fs.ErrNotExist) {
			check(t, err)
		}
		for _, e := range entries {
			marks = append(marks, e.Name())
		}
	}
	return marks
}

// otherProgram loads an XDP program that is not the UPF's, and passes everything.
func (b *bed) otherProgram(name string) *ebpf.Program {
	b.t.Helper()
	const pass = 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: name, Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}})
	check(b.t, err)
	b.lab.OnClose(program.Close)
	return program
}

// homeOfNobody returns a directory of user 65534 with upf and bpf/ in it, since that user cannot reach the lab's mounts.
func (b *bed) homeOfNobody() string {
	b.t.Helper()
	dir, err := os.MkdirTemp("", "hopon")
	check(b.t, err)
	b.t.Cleanup(func() { check(b.t, os.RemoveAll(dir)) })
	output(b.t, b.host, "sh", "-ec", `cp "$1" "$0"; mkdir "$0/bpf"; chown -R 65534 "$0"`, dir, labtest.UPF(b.t))
	return dir
}
