package topology

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"hopon/internal/strictyaml"
)

// UDM is the node that holds each subscriber's communication pattern.
const UDM = "udm"

// ErrNoMICO is the failure of a step that needs a network with MICO.
var ErrNoMICO = errors.New(`this network has no MICO: give a subscriber "mico: {}"`)

// A MICOPolicy is how the network treats a group of UEs: its timers, and the variant of each procedure.
type MICOPolicy struct {
	UEs []string `yaml:"ues" name:"ue" range:"1 256"` // all, if nil
	GrantTimers
	PCF    *GrantTimers `yaml:"pcf"`    // if set, the PCF decides, by these
	Barred bool         `yaml:"barred"` // by the PCF's policy

	Timer       string `yaml:"timer" oneof:"non-stoppable resettable reconfigured"`
	TellRAN     string `yaml:"tell-ran" oneof:"always on-change with-accept"`
	DataPending bool   `yaml:"data-pending"`
	Assistance  bool   `yaml:"assistance"`
	Area        string `yaml:"area" oneof:"all-plmn bounded"`
	Asleep      string `yaml:"asleep" oneof:"drop buffer"`
	Replies     string `yaml:"replies" oneof:"hold re-register update refuse"`

	HoldBy    string        `yaml:"hold-by" oneof:"ran amf ue nobody"`
	HoldIn    string        `yaml:"hold-in" oneof:"service-request registration"`
	Hold      time.Duration `yaml:"hold"`
	RoundTrip time.Duration `yaml:"round-trip"`

	WindowBy      string        `yaml:"window-by" oneof:"ue-packets ue-time amf ran"`
	Window        time.Duration `yaml:"window"`
	WindowPackets int           `yaml:"window-packets" range:"1 1000000"`

	Deregistration time.Duration `yaml:"deregistration"` // after the periodic deadline
}

// Defaults implements strictyaml.Defaulter.
func (p *MICOPolicy) Defaults() {
	p.GrantTimers.Defaults()
	p.Timer, p.TellRAN, p.DataPending, p.Area, p.Asleep, p.Replies = "non-stoppable", "always", true, "all-plmn", "drop", "hold"
	p.HoldBy, p.HoldIn, p.Hold, p.RoundTrip = "ran", "service-request", 5*time.Second, 200*time.Millisecond
	p.Window, p.WindowPackets, p.Deregistration = 5*time.Second, 1, 4*time.Minute
}

// Check implements strictyaml.Checker.
func (p *MICOPolicy) Check() error {
	if p.Hold == 0 || p.Window == 0 || p.Deregistration == 0 {
		return errors.New("hold, window and deregistration cannot be 0s: give each some time, or remove it")
	}
	var usual MICOPolicy
	usual.Defaults()
	switch {
	case p.PCF != nil && p.GrantTimers != usual.GrantTimers:
		return strictyaml.Blame("pcf", "the PCF decides by its own timers: move periodic-timer, wake-up and imminent in here")
	case p.WindowPackets != usual.WindowPackets && p.WindowBy != "ue-packets":
		return strictyaml.Blame("window-packets", `nobody counts them: add "window-by: ue-packets"`)
	case p.HoldIn != usual.HoldIn && p.HoldBy != "ran":
		return strictyaml.Blame("hold-in", `the RAN learns H only with "hold-by: ran": remove one of the two`)
	}
	return p.GrantTimers.Check()
}

// GrantTimers are what a verdict on MICO follows from, beside the UE's pattern.
type GrantTimers struct {
	Periodic time.Duration `yaml:"periodic-timer"`
	WakeUp   time.Duration `yaml:"wake-up"`  // how long before scheduled downlink the UE registers
	Imminent time.Duration `yaml:"imminent"` // downlink as near as this rules MICO out
}

// Defaults implements strictyaml.Defaulter.
func (g *GrantTimers) Defaults() {
	g.Periodic, g.WakeUp, g.Imminent = 24*time.Hour, 10*time.Second, 30*time.Second
}

// Check implements strictyaml.Checker.
func (g *GrantTimers) Check() error {
	if g.Periodic < shortestCycle {
		return fmt.Errorf("periodic-timer is %v: give at least %v", g.Periodic, shortestCycle)
	}
	if g.WakeUp >= g.Imminent {
		return fmt.Errorf("a UE that wakes %v before its downlink would be sent to sleep again: make imminent (%v) longer than wake-up", g.WakeUp, g.Imminent)
	}
	return nil
}

// shortestCycle bounds what repeats for ever, so that it cannot swamp a run.
const shortestCycle = time.Second

// A MICOPreference is what a UE asks for, and what it has been set up to do.
type MICOPreference struct {
	Indication bool          `yaml:"indication"`
	Period     time.Duration `yaml:"period"` // suggested; the UE registers again when it ends
	Renew      bool          `yaml:"renew"`  // and still prefers MICO then
	ActiveTime time.Duration `yaml:"active-time"`
	ActiveFrom string        `yaml:"active-from" oneof:"connecting receipt inactivity"`
	Duration   time.Duration `yaml:"duration"`
	EndBy      string        `yaml:"end-by" oneof:"nas rrc"`

	WakeAt        []time.Duration `yaml:"wake-at" range:"1 64"` // on the scenario's clock
	Window        time.Duration   `yaml:"window"`
	WindowPackets int             `yaml:"window-packets" range:"1 1000000"`
}

// Defaults implements strictyaml.Defaulter.
func (p *MICOPreference) Defaults() {
	p.Indication, p.Renew, p.ActiveFrom, p.EndBy = true, true, "connecting", "nas"
}

// Check implements strictyaml.Checker.
func (p *MICOPreference) Check() error {
	if !p.Renew && p.Period == 0 {
		return strictyaml.Blame("renew", "there is no period to renew: give one")
	}
	if p.Period > 0 && p.Period < shortestCycle {
		return fmt.Errorf("period is %v: give at least %v", p.Period, shortestCycle)
	}
	return nil
}

// A Pattern is the communication that the UDM expects of a subscriber. The zero value is no downlink.
type Pattern struct {
	Unpredictable bool          `yaml:"unpredictable"`
	Downlink      []Delivery    `yaml:"downlink" range:"1 64"`
	Every         time.Duration `yaml:"every"` // the deliveries repeat
	Replies       bool          `yaml:"replies"`
	ReplyGap      time.Duration `yaml:"reply-gap"`
	MaxDelay      time.Duration `yaml:"max-delay"`
	MaxDuration   time.Duration `yaml:"max-duration"`
	UplinkEvery   time.Duration `yaml:"uplink-every"`
	Locations     []string      `yaml:"locations" name:"gnb" range:"1 64"`
}

// A Delivery is scheduled downlink, on the scenario's clock.
type Delivery struct {
	At  time.Duration `yaml:"at,required"`
	For time.Duration `yaml:"for,required"`
}

// Check implements strictyaml.Checker.
func (p *Pattern) Check() error {
	if p.ReplyGap > 0 && !p.Replies {
		return errors.New(`reply-gap means nothing without replies: add "replies: true"`)
	}
	if p.Every > 0 && (p.Every < shortestCycle || p.Downlink == nil) {
		return fmt.Errorf("every repeats the list under downlink: give that, and at least %v", shortestCycle)
	}
	if slices.ContainsFunc(p.Downlink, func(d Delivery) bool { return d.For == 0 }) {
		return errors.New("a delivery lasts 0s: give it some time, such as for: 5s")
	}
	return nil
}

// HasMICO reports whether registrations negotiate MICO.
func (t *Topology) HasMICO() bool {
	return t.MICO != nil || slices.ContainsFunc(t.Subscribers, func(s Subscriber) bool { return s.MICO != nil })
}

// MICOPolicy returns the first policy that covers a UE, or the default one.
func (t *Topology) MICOPolicy(ue string) (policy MICOPolicy) {
	name := t.Subscriber(ue).Name
	if i := slices.IndexFunc(t.MICO, func(p MICOPolicy) bool { return p.UEs == nil || slices.Contains(p.UEs, name) }); i >= 0 {
		return t.MICO[i]
	}
	policy.Defaults()
	return policy
}

func (t *Topology) checkMICO() error {
	covered := map[string]bool{}
	for i, p := range t.MICO {
		if p.UEs == nil && i < len(t.MICO)-1 {
			return strictyaml.Blame("mico", "policy %d under mico covers every UE, which hides the next: put it last, or list its ues", i+1)
		}
		for _, ue := range p.UEs {
			if covered[ue] {
				return strictyaml.Blame("mico", "%s is in two policies under mico: keep it in one", ue)
			}
			covered[ue] = true
		}
	}
	for _, s := range t.Subscribers {
		if s.MICO != nil && s.MICO.ActiveFrom != "connecting" && t.MICOPolicy(s.Name).HoldBy != "ue" {
			return strictyaml.Blame("subscribers", `%s has active-from, and gets no active time: give it a policy with "hold-by: ue"`, s.Name)
		}
		if !t.HasMICO() && s.Pattern != nil {
			return strictyaml.Blame("subscribers", `the pattern of %s is of no use without MICO: give the subscriber "mico: {}"`, s.Name)
		}
		if t.HasMICO() && s.Service != "" {
			return strictyaml.Blame("subscribers", "%s has no session that could sleep: remove its service, or mico", s.Name)
		}
	}
	return nil
}
