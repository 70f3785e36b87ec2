package datapath

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
)

const (
	maxSessions   = 1 << 23
	maxCells      = 1 << 30 // a limits cell lists its counter sets in 31 bits
	defaultPinDir = bpffsRoot + "/hopon"
)

// Config is what the datapath needs to start. Errors name the flags of `upf run`.
type Config struct {
	// N3 and N9 are interfaces or addresses, and N6 interfaces. N9 defaults to N3.
	N3, N9, N6 []string
	// N3Advertise and N9Advertise take the place of the local addresses in F-TEIDs, one for each family.
	N3Advertise, N9Advertise []netip.Addr
	Instances                []Instance
	N6Mode                   N6Mode
	NAT                      bool
	XDPMode                  XDPMode
	MSSClamp                 bool
	// SpreadCPUs is a list such as 2-5,8, over which arriving tunnels are spread by TEID.
	SpreadCPUs string
	// AllowLocal are the host's addresses that UEs may reach.
	AllowLocal []netip.Addr
	// UEToUE says what becomes of traffic between two UEs.
	UEToUE UEToUE
	// SMFs are the prefixes that SMFs are known to be in. They count as part of the N4 network, which
	// UEs cannot reach, and UEToN4 are the parts of that which they may.
	SMFs, UEToN4 []netip.Prefix

	// N4 is where SMFs exchange GTP-U with the UPF, such as router solicitations. N3 serves without it.
	N4 netip.Addr
	// N4Advertise, if set, is the address that SMFs reach N4 at.
	N4Advertise netip.Addr
	Pools       []netip.Prefix
	// PoolDNNs keeps some of the Pools for the sessions of those DNNs, where the UPF chooses the address.
	PoolDNNs map[netip.Prefix][]string
	PinDir   string
	// StateDir holds the journal. The caller keeps other UPFs out of it.
	StateDir string
	// Fixed are further flags, with their values, that may not change while there are sessions.
	Fixed map[string]string

	MaxSessions int
	// SessionMemory is the room for rules and counters, in bytes a session on average.
	SessionMemory int
	// BufferPackets limits what one session holds, and BufferBytes what all do.
	BufferPackets, BufferBytes int
	// EchoInterval is the time between checks of each GTP-U peer. Zero turns them off.
	EchoInterval time.Duration
	// HoldDown is how long a UE cannot hop back to a tunnel that it has left.
	HoldDown time.Duration

	Log     zerolog.Logger
	Metrics prometheus.Registerer // may be nil
}

// DefaultConfig has everything but the interfaces and pools.
func DefaultConfig() Config {
	return Config{
		N6Mode:        N6Auto,
		XDPMode:       XDPAuto,
		MSSClamp:      true,
		UEToUE:        UEToUEDirect,
		PinDir:        defaultPinDir,
		MaxSessions:   131072,
		SessionMemory: 2048,
		BufferPackets: 512,
		BufferBytes:   64 << 20,
		EchoInterval:  time.Minute, // the shortest that TS 29.281 clause 7.2.1 allows
		HoldDown:      200 * time.Millisecond,
		Log:           zerolog.Nop(),
	}
}

// Validate checks what can be checked without the host.
func (c *Config) Validate() error {
	switch {
	case c.MaxSessions < 1 || c.MaxSessions > maxSessions:
		return fmt.Errorf("--max-sessions is %d: give 1 to %d", c.MaxSessions, maxSessions)
	case c.SessionMemory < 1024 || c.SessionMemory > 1<<20:
		return fmt.Errorf("--session-memory is %d: give 1024 to %d bytes", c.SessionMemory, 1<<20)
	case c.cells() > maxCells:
		return fmt.Errorf("--max-sessions times --session-memory exceeds %d GiB: lower one of them", maxCells*cellSize>>30)
	case c.BufferPackets < 1 || c.BufferPackets > 65535:
		return fmt.Errorf("--buffer-packets is %d: give 1 to 65535", c.BufferPackets)
	case c.BufferBytes < maxFrame:
		return fmt.Errorf("--buffer-bytes is %d: give at least %d", c.BufferBytes, maxFrame)
	case c.HoldDown < 0 || c.HoldDown > time.Hour:
		return fmt.Errorf("--hold-down is %v: give 0 to 1h", c.HoldDown)
	case c.EchoInterval < 0:
		return fmt.Errorf("--echo-interval is %v: give a positive time, or 0 for no checks", c.EchoInterval)
	}
	_, err := c.spreadCPUs()
	return cmp.Or(err, c.validateHost(), validatePools(c.Pools), c.validatePoolDNNs())
}

// slots exceeds the capacity, because an ended session keeps its slot for a grace period.
func (c *Config) slots() int { return c.MaxSessions + c.MaxSessions/8 + 1024 }

// cells has room besides for the peers' paths, and for records that are being replaced.
func (c *Config) cells() int { return c.MaxSessions*c.SessionMemory/cellSize + 2*maxPeers }
