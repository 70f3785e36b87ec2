//go:build qemu

// Package qemu_test runs the upf binary on real drivers: virtio_net, VLANs and bonds.
// It runs inside the guest that .ci/oldest-kernel boots.
package qemu_test

import (
	"bytes"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// A cable joins two virtio NICs of the guest. The script boot lays them.
type cable byte

const (
	manyQueues    cable = iota + 1 // four, of which the guest uses one for each of its two CPUs
	oneQueue                       // as most hypervisors have it
	fixedOffloads                  // the guest cannot turn its receive offloads off
	firstOfBond
	secondOfBond
)

var check = labtest.Check

// plug moves the cable's NICs into two hosts, under one name, and brings them up.
func (c cable) plug(t *testing.T, name string, mtu int, near, far *lab.Host) {
	t.Helper()
	for end, h := range []*lab.Host{near, far} {
		nic := awaitNIC(t, net.HardwareAddr{2, 0, 0, 0, byte(c), byte(end)})
		check(t, netlink.LinkSetName(nic, "moving")) // its name from an earlier test may be taken
		move(t, new(netlink.Handle), nic, h)
		ip(t, h, "link set moving name "+name+" mtu "+strconv.Itoa(mtu), "link set "+name+" up")
	}
}

// awaitNIC waits, because the kernel hands NICs back only some time after their namespace has ended.
func awaitNIC(t *testing.T, mac net.HardwareAddr) netlink.Link {
	t.Helper()
	var links []netlink.Link
	var at int
	eventually(t, "the NIC "+mac.String(), func() bool {
		links, _ = netlink.LinkList() // It fails while links come and go.
		at = slices.IndexFunc(links, func(l netlink.Link) bool { return bytes.Equal(l.Attrs().HardwareAddr, mac) })
		return at >= 0
	})
	return links[at]
}

func move(t *testing.T, from *netlink.Handle, link netlink.Link, to *lab.Host) {
	t.Helper()
	var ns netns.NsHandle
	check(t, to.Do(func() (err error) {
		ns, err = netns.Get()
		return err
	}))
	check(t, from.LinkSetNsFd(link, int(ns)))
	check(t, ns.Close())
}

// ip runs commands of ip(8) in one process, since starting one is slow under emulation.
func ip(t *testing.T, h *lab.Host, commands ...string) {
	t.Helper()
	labtest.Output(t, h, "sh", "-c", `echo "$0" | ip -batch -`, strings.Join(commands, "\n"))
}
