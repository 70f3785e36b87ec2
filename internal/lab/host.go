package lab

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Host is one network namespace.
type Host struct {
	Name    string          // for messages only
	Netlink *netlink.Handle // for whatever the methods here leave out

	lab *Lab
	ns  netns.NsHandle
}

// Host makes a host with its loopback up.
func (l *Lab) Host(name string) (*Host, error) {
	h, err := l.adopt(name, netns.New)
	if err != nil {
		return nil, err
	}
	// Without duplicate address detection, link-local addresses work at once.
	for _, key := range []string{"all/accept_dad", "default/accept_dad", "default/router_solicitations"} {
		if err := h.Sysctl("net/ipv6/conf/"+key, "0"); err != nil {
			return nil, err
		}
	}
	return h, h.SetUp("lo", true)
}

// Outside returns the namespace that the process runs in. Close does not undo changes to it.
func (l *Lab) Outside() (*Host, error) { return l.adopt("this host", netns.Get) }

func (l *Lab) adopt(name string, open func() (netns.NsHandle, error)) (*Host, error) {
	h := &Host{Name: name, lab: l}
	err := onOwnThread(func() (err error) {
		if h.ns, err = open(); err != nil {
			return err
		}
		l.OnClose(h.ns.Close)
		h.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if errors.Is(err, os.ErrPermission) {
		return nil, ErrPrivilege
	}
	if err != nil {
		return nil, fmt.Errorf("make host %s: %w", name, err)
	}
	l.OnClose(func() error { h.Netlink.Close(); return nil })
	return h, nil
}

// Do runs f inside the host, on the calling goroutine. Sockets that f opens stay in the host;
// goroutines that it starts are outside.
func (h *Host) Do(f func() error) error {
	return onOwnThread(func() error {
		if err := netns.Set(h.ns); err != nil {
			return fmt.Errorf("enter host %s: %w", h.Name, err)
		}
		return f()
	})
}

// onOwnThread lets f change the thread's network namespace, and puts it back.
func onOwnThread(f func() error) (err error) {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("open the current network namespace: %w", err)
	}
	defer func() {
		// A thread that cannot go home stays locked, and so ends with its goroutine.
		stuck := netns.Set(home)
		if stuck == nil {
			runtime.UnlockOSThread()
		}
		err = errors.Join(err, stuck, home.Close())
	}()
	return f()
}

// Sysctl sets a key such as net.ipv4.ip_forward. Use slashes where a part holds a dot.
func (h *Host) Sysctl(key, value string) error {
	if !strings.Contains(key, "/") {
		key = strings.ReplaceAll(key, ".", "/")
	}
	return h.wrap("set "+key, h.Do(func() error { return os.WriteFile("/proc/sys/"+key, []byte(value), 0) }))
}

func (h *Host) wrap(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %s: %w", h.Name, doing, err)
}
