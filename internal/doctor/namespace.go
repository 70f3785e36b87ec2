package doctor

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// inNamespace runs f in the network namespace that enter leads to.
func inNamespace(enter, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	if err = enter(); err == nil {
		err = errors.Join(f(), netns.Set(home))
	}
	return errors.Join(err, home.Close())
}

// A farEnd is the other end of a veth.
type farEnd struct {
	device
	namespace string // a path, unless it is this one
}

// command makes a command run where the far end is.
func (f *farEnd) command(words ...any) []any {
	if f.namespace == "" {
		return words
	}
	return append([]any{"nsenter", "--net=" + f.namespace}, words...)
}

// farEndOf returns nil unless the device is a veth, and its other end is in a namespace that has a name or a process.
func (h *host) farEndOf(d *device) *farEnd {
	if d.Type() != "veth" {
		return nil
	}
	far, known := h.farEnds[d.Attrs().Index]
	if !known {
		far = findFarEnd(d.Attrs())
		h.farEnds[d.Attrs().Index] = far
	}
	return far
}

func findFarEnd(near *netlink.LinkAttrs) (far *farEnd) {
	read := func(namespace string) error {
		link, err := netlink.LinkByIndex(near.ParentIndex)
		if err != nil {
			return err
		}
		tool, err := ethtool.NewEthtool()
		if err == nil {
			far = &farEnd{describe(tool, link), namespace}
			tool.Close()
		}
		return err
	}
	if near.NetNsID < 0 {
		_ = read("") // What cannot be seen is not judged.
		return far
	}
	named, _ := filepath.Glob("/run/netns/*")
	docker, _ := filepath.Glob("/run/docker/netns/*")
	processes, _ := filepath.Glob("/proc/[0-9]*/ns/net")
	for _, path := range slices.Concat(named, docker, processes) {
		file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			continue
		}
		if id, err := netlink.GetNetNsIdByFd(int(file.Fd())); err == nil && id == near.NetNsID {
			_ = inNamespace(func() error { return netns.Set(netns.NsHandle(file.Fd())) }, func() error { return read(path) })
		}
		_ = file.Close()
		if far != nil {
			break
		}
	}
	return far
}
