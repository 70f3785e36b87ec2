package host

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A NextHop is an address on a link.
type NextHop struct {
	Link int
	Addr netip.Addr
}

// A Neighbour is what the kernel knows of a next hop.
type Neighbour struct {
	NextHop
	MAC      [6]byte
	Resolved bool
	Stale    bool // resolved, but the kernel will not check it until it is used
}

func neighbourOf(n *netlink.Neigh) Neighbour {
	const usable = netlink.NUD_PERMANENT | netlink.NUD_NOARP | netlink.NUD_REACHABLE |
		netlink.NUD_STALE | netlink.NUD_DELAY | netlink.NUD_PROBE
	found := Neighbour{NextHop: NextHop{n.LinkIndex, addrOf(n.IP)}}
	if n.State&usable != 0 && len(n.HardwareAddr) == len(found.MAC) {
		found.MAC, found.Resolved, found.Stale = [6]byte(n.HardwareAddr), true, n.State&netlink.NUD_STALE != 0
	}
	return found
}

// Neighbours lists a link's neighbours.
func (h *Host) Neighbours(link int) ([]Neighbour, error) {
	found, err := retry(func() ([]netlink.Neigh, error) { return h.NeighList(link, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list neighbours: %w", err)
	}
	all := make([]Neighbour, len(found))
	for i := range found {
		all[i] = neighbourOf(&found[i])
	}
	return all, nil
}

// Confirm has the kernel resolve or check a neighbour, as it would if it saw a packet go there.
// It is for unresolved and stale ones only: it would turn a permanent entry into an ordinary one.
func (h *Host) Confirm(hop NextHop) error {
	return h.NeighSet(&netlink.Neigh{LinkIndex: hop.Link, IP: hop.Addr.AsSlice(), Flags: netlink.NTF_USE})
}

// Forget removes a neighbour's entry, if it has one, and so ends its resolution.
func (h *Host) Forget(hop NextHop) error {
	err := h.NeighDel(&netlink.Neigh{LinkIndex: hop.Link, IP: hop.Addr.AsSlice()})
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}
