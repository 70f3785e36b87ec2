package pfcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"hopon/pfcp/internal/wire"
)

// maxWait keeps every deadline far from where the clock's 64 bits wrap.
const maxWait = 10 * 365 * 24 * time.Hour

// Config is the set-up of an Agent. Start from DefaultConfig.
type Config struct {
	Addr           netip.AddrPort   // the N4 address, IPv4 or IPv6; the standard port is 8805
	Advertise      netip.Addr       // the address that SMFs reach Addr at, if that is another
	NodeID         string           // an FQDN or an address; empty means the address that SMFs reach
	Associate      []netip.AddrPort // SMFs with which the UPF starts the association itself, retrying
	AssociateNames []string         // more of those, as host:port; each name is resolved for every attempt
	Allow          []netip.Prefix   // where SMFs may send from; empty means anywhere

	T1        time.Duration // between resends of a request
	N1        int           // how often a request is resent
	Heartbeat time.Duration // between Heartbeat Requests to each SMF
	Retention time.Duration // how long an SMF that answers no heartbeat keeps its sessions
	Drain     time.Duration // how long a drain waits for the SMFs
	Renotify  time.Duration // the least time between Downlink Data Reports of one idle period; zero sends only one

	// DrainSilently has a drain answer no heartbeat, for SMFs that ignore a request to release the association.
	DrainSilently bool

	EnterpriseID uint16 // in the vendor-specific IEs of hop-on

	Log     zerolog.Logger
	Metrics prometheus.Registerer // may be nil

	lookUp func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// DefaultConfig returns a Config that lacks only Addr.
func DefaultConfig() Config {
	return Config{
		T1: 3 * time.Second, N1: 3, Heartbeat: 10 * time.Second, Retention: 10 * time.Minute, Drain: time.Minute, Log: zerolog.Nop(),
		Renotify:     10 * time.Second,
		EnterpriseID: 32473, // reserved for documentation (RFC 5612)
	}
}

// Validate checks what can be checked without the host. Errors name the flags of `upf run`.
func (c Config) Validate() error {
	_, err := c.normalize()
	return err
}

// normalize checks the settings, and returns the value of the Node ID IE.
func (c *Config) normalize() (nodeID []byte, err error) {
	c.Addr, c.Advertise = unmap(c.Addr), c.Advertise.Unmap()
	if c.lookUp == nil {
		c.lookUp = net.DefaultResolver.LookupNetIP
	}
	switch addr := c.Addr.Addr(); {
	case !addr.IsValid():
		return nil, fmt.Errorf("no N4 address: give --n4 the one that SMFs reach this host at, such as 192.0.2.1:%d", wire.Port)
	case addr.IsUnspecified() || addr.IsMulticast():
		return nil, fmt.Errorf("--n4 %v cannot be given to SMFs in an F-SEID: use one of this host's own addresses", addr)
	case c.Advertise.IsValid() && (!c.Advertise.IsGlobalUnicast() && !c.Advertise.IsLoopback() || c.Advertise.Zone() != ""):
		return nil, fmt.Errorf("--n4-advertise %v cannot be given to SMFs in an F-SEID: give the unicast address that they reach the UPF at", c.Advertise)
	case c.Renotify < 0 || c.Renotify > maxWait:
		return nil, fmt.Errorf("--renotify-interval is %v: give a time such as 10s, or 0 for one report in each idle period", c.Renotify)
	case c.T1 <= 0:
		return nil, fmt.Errorf("--pfcp-t1 is %v: it must be above zero, such as 3s", c.T1)
	case c.N1 < 0:
		return nil, fmt.Errorf("--pfcp-n1 is %d: it must be zero or more, such as 3", c.N1)
	case c.Heartbeat <= 0:
		return nil, fmt.Errorf("--heartbeat-interval is %v: it must be above zero, such as 10s", c.Heartbeat)
	case c.Retention < 0:
		return nil, fmt.Errorf("--session-retention is %v: it must be zero or more, such as 10m", c.Retention)
	case c.Drain < 0 || c.Drain > maxDrain:
		return nil, fmt.Errorf("--drain-period is %v: it must be from zero to %v, such as 1m", c.Drain, maxDrain)
	case max(c.Heartbeat, c.Retention) > maxWait || c.N1 >= int(maxWait/c.T1):
		return nil, errors.New("--heartbeat-interval, --session-retention, and --pfcp-t1 with all its resends must each be within ten years, which is 87600h")
	case len(c.Associate)+len(c.AssociateNames) > maxAssociations:
		return nil, fmt.Errorf("--associate names %d SMFs: the limit is %d", len(c.Associate)+len(c.AssociateNames), maxAssociations)
	}
	for _, smf := range c.Associate {
		if err := c.checkSMF(unmap(smf)); err != nil {
			return nil, err
		}
	}
	for _, name := range c.AssociateNames {
		if _, _, err := splitSMFName(name); err != nil {
			return nil, fmt.Errorf("cannot --associate with %q: %w: give an SMF's name and port, such as smf.example:%d", name, err, wire.Port)
		}
	}
	if c.NodeID == "" {
		c.NodeID = c.public().WithZone("").String()
	}
	if nodeID, err = wire.EncodeNodeID(c.NodeID); err != nil {
		return nil, fmt.Errorf("--node-id %q is neither an address nor an FQDN: %w", c.NodeID, err)
	}
	return nodeID, nil
}

// checkSMF says why the UPF cannot start an association with an address, if it cannot.
func (c *Config) checkSMF(smf netip.AddrPort) error {
	switch {
	case !smf.IsValid() || smf.Port() == 0 || smf.Addr().IsUnspecified() || smf == c.Addr:
		return fmt.Errorf("cannot --associate with %v: give an SMF's address and port, such as 192.0.2.2:%d", smf, wire.Port)
	case !c.allows(smf.Addr()):
		return fmt.Errorf("cannot --associate with %v: add it to --allow-smf", smf)
	case smf.Addr().Is4() != c.Addr.Addr().Is4():
		return fmt.Errorf("cannot --associate with %v from --n4 %v: use the same IP version for both", smf, c.Addr)
	}
	return nil
}

// public returns the address that SMFs know the UPF by.
func (c *Config) public() netip.Addr { return cmp.Or(c.Advertise, c.Addr.Addr()) }

func (c *Config) allows(smf netip.Addr) bool {
	return len(c.Allow) == 0 || slices.ContainsFunc(c.Allow, func(p netip.Prefix) bool { return p.Contains(smf.WithZone("")) })
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
