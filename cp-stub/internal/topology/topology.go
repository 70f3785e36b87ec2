// Package topology describes a scenario's network and subscribers: all that the file says before its steps. Package
// scenario fills it in with strictyaml, which reads the struct tags, and package testbed builds it. The network
// functions read it as their configuration.
package topology

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/smfclient"
	"hopon/internal/strictyaml"
)

// The nodes that every network has.
const (
	AMF = "amf"
	AF  = "af"
	NEF = "nef"
	PCF = "pcf"
)

// DefaultSMF controls the UPFs that name no other.
const DefaultSMF = "smf"

const defaultDNN = "internet"

// A Topology is all that a scenario says before its steps.
// The lists' limits keep each kind of node inside its part of the lab's address plan.
type Topology struct {
	Transport        string         `yaml:"transport" oneof:"ipv4 ipv6"`
	SignallingDelay  time.Duration  `yaml:"signalling-delay"`
	ClockSpeed       float64        `yaml:"clock-speed" range:"0 1000000"`
	Enterprise       uint16         `yaml:"enterprise-id" range:"1 65535"`
	LocationTracking bool           `yaml:"location-tracking"`                 // the AMF tells SMFs of each hop too
	SliceCheck       string         `yaml:"slice-check" oneof:"new old split"` // which AMF checks when the AMF changes
	AMFSelection     string         `yaml:"amf-selection" oneof:"first slice-aware"`
	AMFs             []AMFConfig    `yaml:"amfs" range:"0 16"`
	MICO             []MICOPolicy   `yaml:"mico" range:"1 64"`
	Domains          []Domain       `yaml:"domains" range:"0 64"`
	DomainTable      []string       `yaml:"domain-table" name:"amf smf" range:"0 80"` // the nodes that are configured with them; all, if nil
	FirstVariants    Variants       `yaml:"variants"`
	API              netip.AddrPort `yaml:"api"`
	Applications     []Application  `yaml:"applications" range:"0 64"`
	Services         []Service      `yaml:"services" range:"0 16"`
	UPFs             []UPF          `yaml:"upfs,required" range:"1 64"`
	GNBs             []GNB          `yaml:"gnbs,required" range:"1 64"`
	ENBs             []ENB          `yaml:"enbs" range:"0 16"`
	Servers          []Server       `yaml:"servers" range:"0 64"`
	Subscribers      []Subscriber   `yaml:"subscribers,required" range:"1 256"`

	varied atomic.Pointer[Variants]
}

// Defaults implements strictyaml.Defaulter.
func (t *Topology) Defaults() {
	t.Transport, t.ClockSpeed, t.Enterprise = "ipv4", 1, uint16(smfclient.DefaultEnterprise)
	t.SliceCheck, t.AMFSelection, t.FirstVariants = "new", "first", defaultVariants
	t.API = netip.MustParseAddrPort("127.0.0.1:0")
}

// A UPF serves one data network for one SMF. With pools it can anchor sessions.
type UPF struct {
	Name          string         `yaml:"name,required" name:"new"`
	SMF           string         `yaml:"smf" name:"shared"`
	DNN           string         `yaml:"dnn"`
	Pools         []netip.Prefix `yaml:"pools" range:"0 8"`
	FTEIDs        string         `yaml:"f-teids" oneof:"upf smf"`
	Addresses     string         `yaml:"ue-addresses" oneof:"smf upf"`
	N3            bool           `yaml:"n3"`
	Slice         Slice          `yaml:"slice"`
	ReleaseReason bool           `yaml:"release-reason"`
	Inactivity    time.Duration  `yaml:"inactivity"`
	Role          string         `yaml:"role" oneof:"sgw-u pgw-u"`
	Replaces      string         `yaml:"replaces" name:"upf"` // the anchor whose sessions a PGW-U takes over, on the same N6
	Position
	// For the lab's upf; zero leaves each to the lab.
	Enterprise  uint16 `yaml:"enterprise-id" range:"1 65535"`
	MaxSessions int    `yaml:"max-sessions" range:"1 1000000"`
}

// Defaults implements strictyaml.Defaulter.
func (u *UPF) Defaults() {
	u.SMF, u.DNN, u.FTEIDs, u.Addresses, u.N3 = DefaultSMF, defaultDNN, "upf", "smf", true
	u.ReleaseReason = true
}

// Check implements strictyaml.Checker.
func (u *UPF) Check() error {
	if u.Inactivity%time.Second != 0 {
		return fmt.Errorf("inactivity is %v, but N4 counts it in seconds: give a whole number of them", u.Inactivity)
	}
	for _, pool := range u.Pools {
		if err := CheckPool(pool); err != nil {
			return err
		}
	}
	return nil
}

// CheckPool says why a prefix cannot be a pool of UE addresses.
func CheckPool(pool netip.Prefix) error {
	if pool != pool.Masked() {
		return fmt.Errorf("pool %s has host bits set: write %s", pool, pool.Masked())
	}
	if pool.Bits() > 63 || pool.Addr().Is4() && pool.Bits() > 30 {
		return fmt.Errorf("pool %s is too small: give at least a /30 of IPv4, or a /63 of IPv6", pool)
	}
	return nil
}

// A GNB is an access node. It reaches every UPF that has N3, and every other gNB.
type GNB struct {
	Name       string        `yaml:"name,required" name:"new"`
	Inactivity time.Duration `yaml:"inactivity"` // never, if zero
	Activation string        `yaml:"activation" oneof:"dummy data"`
	TunnelQFIs []uint8       `yaml:"tunnel-qfis" range:"1 4" each:"1 63"`
	Refuses    []uint8       `yaml:"refuses" range:"1 16" each:"1 255"` // 5QIs, in a handover from 4G
	Position
}

// Defaults implements strictyaml.Defaulter.
func (g *GNB) Defaults() { g.Activation, g.TunnelQFIs = "dummy", []uint8{0} }

// SendsDummies reports whether the gNB activates a ready tunnel without waiting for the UE's first packet.
func (g GNB) SendsDummies() bool { return g.Activation == "dummy" }

// A Server is a host on one UPF's N6.
type Server struct {
	Name      string       `yaml:"name,required" name:"new"`
	UPF       string       `yaml:"upf,required" name:"upf"`
	Addresses []netip.Addr `yaml:"addresses" range:"0 16"` // beside its own; other servers may share them
	HTTP      uint16       `yaml:"http"`
}

// A Subscriber is a UE and its subscription.
type Subscriber struct {
	Name     string      `yaml:"name,required" name:"new"`
	GNB      string      `yaml:"gnb,required" name:"gnb"`
	MTU      int         `yaml:"mtu" range:"1280 1500"`
	Sessions []Session   `yaml:"sessions" range:"1 15"`  // numbered from 1
	Service  string      `yaml:"service" name:"service"` // instead of sessions
	Allowed  []Allowance `yaml:"allowed" range:"0 16"`

	MICO    *MICOPreference `yaml:"mico"`
	Pattern *Pattern        `yaml:"pattern"`
}

// Defaults implements strictyaml.Defaulter. The MTU leaves room for GTP-U in 1500 octets.
func (s *Subscriber) Defaults() {
	s.MTU, s.Sessions = 1400, make([]Session, 1)
	s.Sessions[0].Defaults()
}

// A Session is a PDU session that a subscriber may have.
type Session struct {
	DNN    string      `yaml:"dnn"`
	Type   SessionType `yaml:"type" oneof:"ipv4 ipv6 ipv4v6"`
	QFI    uint8       `yaml:"qfi" range:"1 63"`
	AMBR   AMBR        `yaml:"ambr"`
	SSC    uint8       `yaml:"ssc-mode" range:"1 3"`
	Slice  Slice       `yaml:"slice"`
	FiveQI uint8       `yaml:"5qi" range:"1 255"`
	Flows  []QoSFlow   `yaml:"flows" range:"0 15"` // beside the default one
}

// Defaults implements strictyaml.Defaulter.
func (s *Session) Defaults() {
	s.DNN, s.Type, s.QFI, s.FiveQI, s.SSC = defaultDNN, IPv4, 1, default5QI, 1
}

// A SessionType is a PDU session type.
type SessionType string

// The session types.
const (
	IPv4   SessionType = "ipv4"
	IPv6   SessionType = "ipv6"
	IPv4v6 SessionType = "ipv4v6"
)

// AMBR limits a session's rate. The zero value is no limit.
type AMBR struct {
	Uplink   Kbps `yaml:"uplink,required"`
	Downlink Kbps `yaml:"downlink,required"`
}

// Kbps is a bit rate.
type Kbps uint64

// UnmarshalText reads a BitRate of TS 29.571, such as "2.5 Mbps".
func (k *Kbps) UnmarshalText(text []byte) error {
	var value float64
	var unit string
	_, err := fmt.Sscanf(string(text), "%f%s", &value, &unit)
	value *= map[string]float64{"Kbps": 1, "kbps": 1, "Mbps": 1e3, "Gbps": 1e6}[unit]
	inRange := value >= 1 && value < 1<<40
	if err != nil || !inRange {
		return errors.New(`want a rate such as "500 Kbps", "2.5 Mbps" or "1 Gbps"`)
	}
	*k = Kbps(value)
	return nil
}

// SMFs returns the names of the SMFs, in the order of their first UPFs.
func (t *Topology) SMFs() (names []string) {
	for _, u := range t.UPFs {
		if !slices.Contains(names, u.SMF) {
			names = append(names, u.SMF)
		}
	}
	return names
}

// Kinds returns the kind of every node, by name.
func (t *Topology) Kinds() map[string]string {
	kinds := map[string]string{AF: "af", NEF: "nef", PCF: "pcf", NRF: "nrf", NSSF: "nssf", UDM: "udm"}
	for _, a := range t.AllAMFs() {
		kinds[a.Name] = "amf"
	}
	for _, a := range t.Applications {
		kinds[a.Name] = "application"
	}
	for _, s := range t.Services {
		kinds[s.Name] = "service"
	}
	for _, u := range t.UPFs {
		kinds[u.SMF], kinds[u.Name] = "smf", "upf"
	}
	for _, g := range t.GNBs {
		kinds[g.Name] = "gnb"
	}
	for _, e := range t.ENBs {
		kinds[e.Name], kinds[MME], kinds[IWF] = "enb", "mme", "iwf"
	}
	for _, s := range t.Servers {
		kinds[s.Name] = "server"
	}
	for _, s := range t.Subscribers {
		kinds[s.Name] = "ue"
	}
	return kinds
}

// Pools returns the pools of every UPF of a data network.
func (t *Topology) Pools(dnn string) (pools []netip.Prefix) {
	for _, u := range t.UPFs {
		if u.DNN == dnn {
			pools = append(pools, u.Pools...)
		}
	}
	return pools
}

// UEPrefixes returns every prefix that a UE's address can come from.
func (t *Topology) UEPrefixes() (all []netip.Prefix) {
	for _, u := range t.UPFs {
		all = append(all, u.Pools...)
	}
	for _, s := range t.Services {
		all = append(all, s.Prefix)
	}
	return all
}

// Check implements strictyaml.Checker.
func (t *Topology) Check() error {
	var all []netip.Prefix
	for _, u := range t.UPFs {
		if len(t.Pools(u.DNN)) == 0 && u.Role == "" {
			return strictyaml.Blame("upfs", "no UPF of data network %q has pools: give %s some, such as pools: [10.45.0.0/16]", u.DNN, u.Name)
		}
		for _, pool := range u.Pools {
			if i := slices.IndexFunc(all, pool.Overlaps); i >= 0 {
				return strictyaml.Blame("upfs", "pool %s of %s overlaps %s: give each address to one pool only", pool, u.Name, all[i])
			}
			all = append(all, pool)
		}
	}
	for _, s := range t.Services {
		if i := slices.IndexFunc(all, s.Prefix.Overlaps); i >= 0 {
			return strictyaml.Blame("services", "prefix %s of %s overlaps %s: give the service addresses of its own", s.Prefix, s.Name, all[i])
		}
		all = append(all, s.Prefix)
	}
	return cmp.Or(t.checkClock(), t.checkMICO(), t.checkSlices(), t.checkEPS(), t.checkDomains())
}

func (t *Topology) checkClock() error {
	const slowest = 0.01
	if t.ClockSpeed == 0 && t.SignallingDelay > 0 {
		return strictyaml.Blame("signalling-delay", "no message would arrive on a stopped clock: remove this, or give a clock-speed")
	}
	if t.ClockSpeed > 0 && t.ClockSpeed < slowest {
		return strictyaml.Blame("clock-speed", "give at least %v, or 0 to stop the clock", slowest)
	}
	return nil
}
