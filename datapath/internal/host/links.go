package host

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"hopon/internal/nic"
)

// A driver gives its reason for a refusal only in an extended acknowledgement.
func init() { nl.EnableErrorMessageReporting = true }

// Links lists the interfaces.
func (h *Host) Links() ([]netlink.Link, error) {
	links, err := retry(h.LinkList)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	return links, nil
}

func (h *Host) withEthtool(f func(*ethtool.Ethtool) error) error {
	return h.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		return f(tool)
	})
}

// Offloads returns an interface's features by the kernel's names, or none if it cannot tell.
func (h *Host) Offloads(name string) (features map[string]bool) {
	_ = h.withEthtool(func(tool *ethtool.Ethtool) (err error) {
		features, err = tool.Features(name)
		return err
	})
	return features
}

// SetOffloads turns features on and off.
func (h *Host) SetOffloads(name string, features map[string]bool) error {
	return h.withEthtool(func(tool *ethtool.Ethtool) error { return tool.Change(name, features) })
}

// Sysctl reads a setting such as net/ipv4/ip_forward. It is empty if there is none.
func (h *Host) Sysctl(key string) (value string) {
	_ = h.Do(func() error {
		text, err := os.ReadFile("/proc/sys/" + key)
		value = strings.TrimSpace(string(text))
		return err
	})
	return value
}

// SetSysctl changes a setting, unless it has that value or the kernel lacks it.
func (h *Host) SetSysctl(key, value string) error {
	if now := h.Sysctl(key); now == "" || now == value {
		return nil
	}
	return h.Do(func() error { return os.WriteFile("/proc/sys/"+key, []byte(value), 0) })
}

// XDPFeatures asks what an interface can do at present.
func (h *Host) XDPFeatures(link int) (features nic.XDPFeatures) {
	_ = h.Do(func() error {
		features = nic.XDPFeaturesOf(link)
		return nil
	})
	return features
}

// ExplainRefusal has a driver refuse a native XDP program once more, by netlink, where it can
// say why. It returns nil if the driver has changed its mind.
func (h *Host) ExplainRefusal(link netlink.Link, program int) error {
	return h.Do(func() error {
		if err := netlink.LinkSetXdpFdWithFlags(link, program, unix.XDP_FLAGS_DRV_MODE|unix.XDP_FLAGS_UPDATE_IF_NOEXIST); err != nil {
			return err
		}
		return netlink.LinkSetXdpFdWithFlags(link, -1, unix.XDP_FLAGS_DRV_MODE)
	})
}

// filterPriority comes after most of an operator's own filters.
const filterPriority = 2152

// Filter returns the BPF filter on an interface's ingress whose name starts so, or nil.
func (h *Host) Filter(link netlink.Link, prefix string) *netlink.BpfFilter {
	filters, _ := h.FilterList(link, netlink.HANDLE_MIN_INGRESS) // a kernel without tc has none
	for _, f := range filters {
		if found, ok := f.(*netlink.BpfFilter); ok && strings.HasPrefix(found.Name, prefix) {
			return found
		}
	}
	return nil
}

func clsact(link netlink.Link) netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0)}}
}

// SetFilter puts a program on an interface's ingress, or replaces the one with that name. It outlives the process.
func (h *Host) SetFilter(link netlink.Link, name string, program int) error {
	if err := h.QdiscAdd(clsact(link)); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add a clsact qdisc, which needs the module sch_ingress: %w", err)
	}
	filter := &netlink.BpfFilter{Fd: program, Name: name, DirectAction: true, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_MIN_INGRESS, Priority: filterPriority, Protocol: unix.ETH_P_ALL,
	}}
	set := h.FilterAdd
	if old := h.Filter(link, name); old != nil {
		filter.Handle, set = old.Handle, h.FilterReplace
	}
	if err := set(filter); err != nil {
		return fmt.Errorf("add a tc filter, which needs the module cls_bpf: %w", err)
	}
	return nil
}

// RemoveFilter takes the qdisc too, if nothing else uses that.
func (h *Host) RemoveFilter(link netlink.Link, name string) error {
	filter := h.Filter(link, name)
	if filter == nil {
		return nil
	}
	if err := h.FilterDel(filter); err != nil {
		return fmt.Errorf("remove the tc filter of %q: %w", link.Attrs().Name, err)
	}
	for _, side := range []uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS} {
		if others, err := h.FilterList(link, side); err != nil || len(others) > 0 {
			return err
		}
	}
	_ = h.QdiscDel(clsact(link)) // one of another kind is the operator's
	return nil
}
