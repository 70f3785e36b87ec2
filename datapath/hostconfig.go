package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// N6Mode says who routes between the UEs and the data network.
type N6Mode string

// N6Auto is N6Kernel with NAT or with no N6 interface, and otherwise N6XDP.
const (
	N6Auto   N6Mode = "auto"
	N6XDP    N6Mode = "xdp"
	N6Kernel N6Mode = "kernel"
)

// XDPMode says how the program is attached to the ports.
type XDPMode string

// XDPAuto is XDPNative on each port where that works, and XDPFallback on the others.
const (
	XDPAuto     XDPMode = "auto"
	XDPNative   XDPMode = "native"
	XDPFallback XDPMode = "fallback"
)

// An Instance maps a Network Instance to an interface or to a routing table.
type Instance struct {
	Name      string
	Interface string
	Table     int
}

// KernelN6 reports whether the host's routing, firewall and NAT serve N6.
func (c *Config) KernelN6() bool {
	return c.N6Mode == N6Kernel || c.N6Mode == N6Auto && (c.NAT || !c.namesN6())
}

func (c *Config) namesN6() bool {
	return len(c.N6) > 0 || slices.ContainsFunc(c.Instances, func(in Instance) bool { return !c.isAccess(in) })
}

// anyN6 reports whether uplink may leave by whichever interface the host routes it to.
func (c *Config) anyN6() bool { return c.KernelN6() && len(c.N6) == 0 }

// isAccess reports whether an instance is one of the RAN or of other UPFs.
func (c *Config) isAccess(in Instance) bool {
	return !slices.Contains(c.N6, in.Interface) && (slices.Contains(c.N3, in.Interface) || slices.Contains(c.N9, in.Interface))
}

func (c *Config) validateHost() error {
	_, knownUEToUE := ueToUESettings[c.UEToUE]
	switch {
	case len(c.N3) == 0:
		return errors.New("no N3: give --n3 the interface or address that faces the RAN")
	case c.N6Mode != N6Auto && c.N6Mode != N6XDP && c.N6Mode != N6Kernel:
		return fmt.Errorf("--n6-mode is %q: give xdp, kernel or auto", c.N6Mode)
	case c.XDPMode != XDPAuto && c.XDPMode != XDPNative && c.XDPMode != XDPFallback:
		return fmt.Errorf("--xdp-mode is %q: give auto, native or fallback", c.XDPMode)
	case !knownUEToUE:
		return fmt.Errorf("--ue-to-ue is %q: give direct, route or drop", c.UEToUE)
	case len(c.SMFs)+len(c.UEToN4) > maxN4Prefixes:
		return fmt.Errorf("--allow-smf, --associate and --ue-to-n4 name more than %d prefixes together: give fewer, wider ones", maxN4Prefixes)
	case c.N6Mode == N6XDP && c.NAT:
		return errors.New("--nat needs the kernel on N6: leave out --n6-mode xdp")
	case c.N6Mode == N6XDP && !c.namesN6():
		return errors.New("no N6: give --n6 the interface that faces the data network")
	}
	faults := []error{
		validateInterfaces("--n3", c.N3, true), validateInterfaces("--n9", c.N9, true), validateInterfaces("--n6", c.N6, false),
		validateAdvertised("--n3-advertise", c.N3Advertise), validateAdvertised("--n9-advertise", c.N9Advertise), c.validateInstances(),
	}
	for _, a := range c.AllowLocal {
		if !a.IsGlobalUnicast() || a.Is4In6() || a.Zone() != "" || a == c.N4.Unmap().WithZone("") {
			faults = append(faults, fmt.Errorf("UEs may not reach %v: give --allow-local a routable address of the host other than that of N4", a))
		}
	}
	for _, p := range c.UEToN4 {
		if !p.IsValid() || p.Addr().Is4In6() {
			faults = append(faults, fmt.Errorf("--ue-to-n4 is %v: give an IPv4 or an IPv6 prefix, such as 10.4.0.53/32", p))
		} else if p != p.Masked() {
			faults = append(faults, fmt.Errorf("--ue-to-n4 %v has host bits set: did you mean %v, or the address %v alone?", p, p.Masked(), p.Addr()))
		}
	}
	return cmp.Or(faults...)
}

func validateInterfaces(flag string, values []string, addresses bool) error {
	for i, value := range values {
		a, err := netip.ParseAddr(value)
		switch {
		case slices.Contains(values[:i], value):
			return fmt.Errorf("%s %s is given twice: leave one out", flag, value)
		case err == nil && !addresses:
			return fmt.Errorf("%s is %v: give the name of an interface", flag, a)
		case err == nil && (!a.IsGlobalUnicast() && !a.IsLoopback() || a.Zone() != ""):
			return fmt.Errorf("%s is %v: give one unicast address that GTP-U peers can use, or an interface", flag, a)
		case err != nil && (value == "" || strings.ContainsAny(value, "/:, \t")):
			return fmt.Errorf("%s %q cannot be an interface: give one name, and repeat the flag for more", flag, value)
		}
	}
	return nil
}

func validateAdvertised(flag string, addresses []netip.Addr) error {
	for i, a := range addresses {
		if !a.IsGlobalUnicast() && !a.IsLoopback() || a.Is4In6() || a.Zone() != "" {
			return fmt.Errorf("%s is %v: give the unicast address that peers reach the UPF at", flag, a)
		}
		if slices.ContainsFunc(addresses[:i], func(other netip.Addr) bool { return other.Is6() == a.Is6() }) {
			return fmt.Errorf("%s has two addresses of one family: give one of each at most", flag)
		}
	}
	return nil
}

func (c *Config) validateInstances() error {
	for i, in := range c.Instances {
		switch {
		case in.Name == "" || in.Interface != "" && in.Table != 0:
			return errors.New("--network-instance needs a name, and an interface or a table: give NAME=IFACE or NAME=table:N")
		case slices.ContainsFunc(c.Instances[:i], func(other Instance) bool { return strings.EqualFold(other.Name, in.Name) }):
			return fmt.Errorf("--network-instance %s is given twice: for several interfaces give it a routing table", in.Name)
		case in.Interface != "":
			if err := validateInterfaces("--network-instance", []string{in.Interface}, false); err != nil {
				return err
			}
		case in.Table < 1 || in.Table > math.MaxInt32 || in.Table == unix.RT_TABLE_MAIN || in.Table == unix.RT_TABLE_LOCAL:
			return fmt.Errorf("--network-instance %s has table %d: give the number of one of its own, such as 100", in.Name, in.Table)
		}
	}
	if len(newInstances(c).all) > maxInstances {
		return fmt.Errorf("--network-instance names more than %d interfaces and tables: spread them over more UPFs", maxInstances-1)
	}
	return nil
}
