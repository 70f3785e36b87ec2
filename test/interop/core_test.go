package interop_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// A core describes one project's SMF to the scenarios.
type core struct {
	name     string // also names its guide, docs/<name>.md
	variable string // the environment variable that has the path of its binary
	release  string // what was run, in words that the guide must have too

	// environment has the SMF's variables, as NAME=VALUE, which the guide must give too.
	environment []string

	// newDriver is called for each lab, once its network stands and before any program runs.
	newDriver func(*bed) driver
	// associatedLine is in the SMF's log once for each association that it has completed.
	associatedLine string
	// pathFailureLine is in its log once it has given up on a UPF's heartbeats.
	pathFailureLine string
	// cannot gives, by a scenario's name, the reason why it does not run under this SMF.
	cannot map[string]string

	// namesParts is set if the SMF knows the parts of a multipart body by their Content-Disposition.
	namesParts bool
	// needsActivating is set if the answer to paging must be a Service Request, with upCnxState ACTIVATING.
	needsActivating bool
	// confusesHandoverTunnels is set if the SMF takes the target's forwarding TEID for its downlink TEID.
	confusesHandoverTunnels bool
	// garblesPathSwitch is set if the SMF's Path Switch Request Acknowledge Transfer does not decode.
	garblesPathSwitch bool
	// modifiesSilently is set if the SMF tells neither gNB nor UE of a new PCC rule. Then addFlow must add it to ue.flows.
	modifiesSilently bool
	// releasesOnPathFailure is set if the SMF ends a UPF's sessions when its heartbeats go unanswered.
	releasesOnPathFailure bool
}

// A driver is what is peculiar to one SMF, in one lab. It may also implement the interfaces below.
type driver interface {
	// configure writes the SMF's configuration under bed.dir, as bed.plan asks, and adds the NRF, UDM,
	// PCF and CHF to bed.sbi.mux. It returns the SMF's arguments, which also serve for a restart.
	configure() (arguments []string)
	// addFlow has the PCF install a PCC rule for a session, and returns when the SMF has taken it.
	addFlow(u *ue, f qosFlow)
}

// A requestEditor changes what the AMF sends. The operation is "create", "modify" or "release".
type requestEditor interface {
	editRequest(u *ue, operation string, request *message)
}

// A contextLocator finds the URL of an SM context, for an SMF whose Location header is not that.
type contextLocator interface {
	contextURL(created response) string
}

// A flagEditor changes the guide's flags for one of several UPFs, as the guide says to.
type flagEditor interface {
	editFlags(u *upf, flags []string) []string
}

// A charger tells what the SMF has reported to its charging system for a UE, by rating group.
type charger interface {
	charged(u *ue) map[int]volume
}

// An onlineCharger gives a UE credit for one more grant, and has the SMF ask for it.
type onlineCharger interface {
	recharge(u *ue)
}

// A withdrawer does what the guide says to keep the SMF from choosing a UPF that is about to drain.
type withdrawer interface {
	withdraw(u *upf)
}

// A volume is octets of users' IP packets.
type volume struct{ uplink, downlink int }

// A plan is what a scenario needs of its lab and of the SMF's configuration. The zero value is one
// UPF, IPv4 sessions with only the default QoS flow, and no charging.
type plan struct {
	upfs       int  // how many UPFs, if more than one
	classifier bool // the first UPF is an uplink classifier, and the next two are its anchors
	ipv6       bool // the sessions are IPv4v6
	// spareUPFs is how many of the UPFs, counted from the last, the SMF does not know at first.
	spareUPFs int
	// uplinkAMBR is the uplink of the session AMBR as TS 29.571 writes it, if not defaultAMBR.
	uplinkAMBR string
	// flows are the PCC rules that each session has from its start, beside the default.
	flows []qosFlow
	// charged has all usage reported: that of the default flow under defaultRatingGroup.
	charged bool
	// quota makes the charging online, and is the octets of each grant. A UE starts with credit for one.
	quota int
	// refusals is set if the scenario may make a UPF refuse a request.
	refusals bool
	// flags are given to each UPF after the guide's.
	flags []string
	// policed is set if packets are dropped for their rate. A replay has another pace, so the run is not recorded.
	policed bool
	// own has options that only one SMF's driver reads.
	own any
}

// A scenario is one story, in a lab of its own.
type scenario struct {
	name string
	plan plan
	run  func(*bed)
}

// binary returns the path of the SMF, or skips the test if there is none.
func (c *core) binary(t *testing.T) string {
	if os.Getenv(c.variable) == "" {
		t.Skipf("%s is not set", c.variable)
	}
	binary, err := filepath.Abs(os.Getenv(c.variable))
	check(t, err)
	if _, err := os.Stat(binary); err != nil {
		t.Fatalf("%s must be the path of the SMF's binary: %v", c.variable, err)
	}
	return binary
}

// runScenarios runs the common scenarios under an SMF, and then any that are its own.
func runScenarios(t *testing.T, c *core, own ...scenario) {
	binary := c.binary(t)
	all := slices.Concat(scenarios, own)
	for name := range c.cannot {
		if !slices.ContainsFunc(all, func(s scenario) bool { return s.name == name }) {
			t.Errorf("%s is excused from %q, which is no scenario", c.name, name)
		}
	}
	expectScenariosListed(t, c)
	for _, words := range append([]string{c.release}, c.environment...) {
		readGuide(t, c.name).mustSay(words)
	}
	for _, s := range all {
		t.Run(s.name, func(t *testing.T) {
			if reason, excused := c.cannot[s.name]; excused {
				t.Skip(reason)
			}
			t.Parallel()
			b := newBed(t, c, binary, s)
			s.run(b)
			b.expectNoStrays()
			b.expectNoRefusals()
			b.saveRecording(s.name)
		})
	}
}
