// Package influence holds an application's path request, and the decisions that follow from it. The PCF calls
// Authorise, and the SMF calls Decide to choose the server, the UPFs and the ready tunnels. It does no I/O and
// keeps no state.
package influence

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hopon/cp-stub/internal/topology"
)

// Ongoing limits a request to the sessions that exist when it comes.
const Ongoing = "ONGOING"

// A PathRequest is modelled on TrafficInfluSub (TS 29.522 clause 5.4.3.3.2), and has its names where it can.
type PathRequest struct {
	DNN         string          `json:"dnn,omitempty" maxLength:"100" doc:"The data network. If absent, that of the application's first server."`
	UEs         []string        `json:"gpsis,omitempty" maxItems:"256" doc:"The UEs, by subscriber name. Give this or anyUeInd."`
	AnyUE       bool            `json:"anyUeInd,omitempty" doc:"Every UE that the application may influence."`
	Sessions    string          `json:"sessions,omitempty" enum:"ONGOING,FUTURE" doc:"Only the sessions that exist now, or only later ones. If absent, both."`
	Filters     []TrafficFilter `json:"trafficFilters,omitempty" maxItems:"16" doc:"Flows to the application's own servers. If absent, all of them, and the session is anchored at the chosen one."`
	Suitable    []string        `json:"suitableDnais,omitempty" minItems:"1" maxItems:"64" doc:"Servers, by name or address, and UPFs. If absent, all the application's servers."`
	Unsuitable  []string        `json:"unsuitableDnais,omitempty" maxItems:"64" doc:"Servers and UPFs to avoid, even if they are suitable too."`
	Area        *Area           `json:"area,omitempty" doc:"Where the UEs must be. If absent, anywhere."`
	Windows     []Window        `json:"tempValidities,omitempty" maxItems:"16" doc:"When the request holds. If absent, from now on."`
	MaxDelay    float64         `json:"maxAllowedUpLat,omitempty" exclusiveMinimum:"0" maximum:"3600000" doc:"The round trip from gNB to server that the application can bear, in ms."`
	SSC         *SSC            `json:"ssc,omitempty" doc:"Asks the network to keep continuity, by steering."`
	Acknowledge bool            `json:"afAckInd,omitempty" doc:"The UPF changes only once the application has acknowledged a notification."`
	Callback    string          `json:"notificationDestination,omitempty" maxLength:"2048" doc:"If given, it must be the callback configured for the application."`

	own []TrafficFilter // the addresses of its application's servers, once it is authorised
}

// A TrafficFilter matches flows by their end in the data network.
type TrafficFilter struct {
	Address  string `json:"address" yaml:"address,required" maxLength:"64" doc:"An IP address or prefix."`
	Protocol string `json:"protocol,omitempty" yaml:"protocol" enum:"tcp,udp" oneof:"tcp udp"`
	Port     uint16 `json:"port,omitempty" yaml:"port" maximum:"65535"`
}

// FiltersFor returns a filter for each address.
func FiltersFor(addrs []netip.Addr) (filters []TrafficFilter) {
	for _, addr := range addrs {
		filters = append(filters, TrafficFilter{Address: addr.String()})
	}
	return filters
}

// prefix returns the addresses of a filter that has passed Check.
func (f TrafficFilter) prefix() netip.Prefix {
	if addr, err := netip.ParseAddr(f.Address); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen())
	}
	prefix, _ := netip.ParsePrefix(f.Address)
	return prefix
}

func (f TrafficFilter) overlaps(g TrafficFilter) bool {
	return (f.Protocol == "" || g.Protocol == "" || f.Protocol == g.Protocol) && (f.Port == 0 || g.Port == 0 || f.Port == g.Port) && f.prefix().Overlaps(g.prefix())
}

// within reports whether every address that a filter matches is among some distinct ones.
func (f TrafficFilter) within(addrs []netip.Addr) bool {
	prefix, held := f.prefix(), 0
	for _, addr := range addrs {
		if prefix.Contains(addr) {
			held++
		}
	}
	return held>>(prefix.Addr().BitLen()-prefix.Bits()) > 0
}

// Description returns the filter as an IPFilterRule, written for the downlink.
func (f TrafficFilter) Description() string {
	remote := f.Address
	if f.Port != 0 {
		remote += fmt.Sprintf(" %d", f.Port)
	}
	return fmt.Sprintf("permit out %s from %s to assigned", map[string]string{"": "ip", "tcp": "6", "udp": "17"}[f.Protocol], remote)
}

// Check implements strictyaml.Checker.
func (f *TrafficFilter) Check() error {
	addr, err := netip.ParseAddr(f.Address)
	if _, notPrefix := netip.ParsePrefix(f.Address); notPrefix != nil && (err != nil || addr.Zone() != "") {
		return fmt.Errorf("%q is not an address: give one such as 192.0.2.10 or 192.0.2.0/24", f.Address)
	}
	if f.Port != 0 && f.Protocol == "" {
		return fmt.Errorf("port %d needs a protocol: add tcp or udp", f.Port)
	}
	return nil
}

// An Area is a box on the topology's map, in kilometres, with its edges.
type Area struct {
	West  float64 `json:"west" yaml:"west,required"`
	East  float64 `json:"east" yaml:"east,required"`
	South float64 `json:"south" yaml:"south,required"`
	North float64 `json:"north" yaml:"north,required"`
}

// Holds reports whether a position is in the area. With no area, all are.
func (a *Area) Holds(p topology.Position) bool {
	return a == nil || a.West <= p.X && p.X <= a.East && a.South <= p.Y && p.Y <= a.North
}

// A Window is a time during which a request holds.
type Window struct {
	Start time.Time `json:"startTime"`
	Stop  time.Time `json:"stopTime"`
}

// SSC is the indication of session and service continuity.
type SSC struct {
	Mode uint8 `json:"mode,omitempty" yaml:"mode" minimum:"1" maximum:"3" range:"1 3" doc:"1 keeps the anchor; 2 and 3 move it."`
}

func (r PathRequest) String() string {
	text := fmt.Sprintf("for %v", r.UEs)
	if r.AnyUE {
		text = "for any UE"
	}
	if len(r.Suitable) > 0 {
		text += fmt.Sprintf(" at %v", r.Suitable)
	}
	if len(r.Unsuitable) > 0 {
		text += fmt.Sprintf(", not at %v", r.Unsuitable)
	}
	if r.MaxDelay > 0 {
		text += fmt.Sprintf(", within %g ms", r.MaxDelay)
	}
	if r.SSC != nil {
		text += ", with SSC"
	}
	return text
}

// Covers reports whether a request holds for a UE at a gNB at a time.
func (r PathRequest) Covers(ue string, at topology.GNB, now time.Time) bool {
	open := func(w Window) bool { return !now.Before(w.Start) && now.Before(w.Stop) }
	return slices.Contains(r.UEs, ue) && r.Area.Holds(at.Position) && (len(r.Windows) == 0 || slices.ContainsFunc(r.Windows, open))
}

// MovesAnchor reports whether the request can be met only with the anchor at the server's UPF.
func (r PathRequest) MovesAnchor() bool { return len(r.Filters) == 0 || r.SSC != nil && r.SSC.Mode > 1 }

// Mode returns the SSC mode in which a session's anchor would move. In mode 1 it cannot.
func (r PathRequest) Mode(subscribed uint8) uint8 {
	if subscribed == 1 || r.SSC == nil || r.SSC.Mode == 0 {
		return subscribed
	}
	return r.SSC.Mode
}

// Over reports whether the request has windows, and all have ended.
func (r PathRequest) Over(now time.Time) bool {
	return len(r.Windows) > 0 && !slices.ContainsFunc(r.Windows, func(w Window) bool { return now.Before(w.Stop) })
}

// Overlaps reports whether some packet belongs to both of two authorised requests.
func (r PathRequest) Overlaps(other PathRequest) bool {
	return slices.ContainsFunc(r.flows(), func(f TrafficFilter) bool { return slices.ContainsFunc(other.flows(), f.overlaps) })
}

func (r PathRequest) flows() []TrafficFilter {
	if len(r.Filters) == 0 {
		return r.own
	}
	return r.Filters
}

// Descriptions returns the flow description of each filter.
func Descriptions(filters []TrafficFilter) (all []string) {
	for _, f := range filters {
		all = append(all, f.Description())
	}
	return all
}
