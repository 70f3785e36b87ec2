// Package doctor finds what on a host would keep a UPF from working, and changes nothing.
// See docs/doctor.md.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hopon/datapath"
	"hopon/pfcp"
)

// Config is the flags of `upf run`.
type Config struct {
	Datapath datapath.Config
	N4       pfcp.Config
	StateDir string
}

type check struct {
	name string
	run  func(*exam) error
	// atStart leaves out what the datapath learns by trying, and logs in its own words.
	atStart bool
}

var checks = []check{
	{"kernel", (*exam).checkKernel, true},
	{"modules", (*exam).checkModules, false},
	{"capabilities", (*exam).checkCapabilities, true},
	{"bpffs", (*exam).checkBPFFS, true},
	{"interfaces", (*exam).checkInterfaces, false},
	{"sockets", (*exam).checkSockets, false},
	{"xdp", (*exam).checkPrograms, false},
	{"driver", (*exam).checkDrivers, false},
	{"queues", (*exam).checkQueues, false},
	{"mtu", (*exam).checkMTUs, false},
	{"offloads", (*exam).checkOffloads, false},
	{"forwarding", (*exam).checkForwarding, false},
	{"rp_filter", (*exam).checkReversePath, true},
	{"routes", (*exam).checkRoutes, true},
	{"firewall", (*exam).checkFirewall, true},
	{"nat", (*exam).checkNAT, false},
	{"traffic", (*exam).checkTraffic, false},
}

// An exam is one pass over the host.
type exam struct {
	Config
	*host
	counters counters   // nil unless the UPF is running
	ue       netip.Addr // if it is valid, only what bears on this UE is examined
	findings []Finding
}

// Examine makes every check, whether or not the UPF is running.
func Examine(ctx context.Context, cfg Config) (*Report, error) {
	return examine(cfg, readCounters(ctx, cfg.StateDir), checks)
}

// Preflight is for `upf run`, before it changes the host. It returns the fatal faults in one line,
// and logs the others, since routes and rules may be as late as interfaces.
func Preflight(cfg Config) error {
	report, err := examine(cfg, nil, slices.DeleteFunc(slices.Clone(checks), func(c check) bool { return !c.atStart }))
	if err != nil {
		return err
	}
	var fatal []string
	for _, f := range report.Findings {
		if f.Severity == severityFatal {
			fatal = append(fatal, f.Cause+": "+f.cure())
		}
	}
	if fatal != nil {
		return errors.New(strings.Join(fatal, "; "))
	}
	for _, f := range report.Findings {
		cfg.Datapath.Log.Warn().Str("check", f.Check).Str("remedy", f.cure()).Msg(f.Cause)
	}
	return nil
}

func examine(cfg Config, running counters, checks []check) (*Report, error) {
	if err := cfg.Datapath.Validate(); err != nil {
		return nil, err
	}
	h, err := readHost(&cfg.Datapath)
	if err != nil {
		return nil, fmt.Errorf("read the host's interfaces and routes: %w", err)
	}
	defer h.close()
	report := &Report{Running: running != nil, Findings: []Finding{}}
	for _, c := range checks {
		e := exam{Config: cfg, host: h, counters: running}
		if err := c.run(&e); err != nil {
			e.report(severityWarning, "this could not be checked: %v", err).advise("run as root, or check it by hand")
		}
		report.Checks = append(report.Checks, c.name)
		for _, f := range e.findings {
			// Ports may share a NIC, and packets a rule.
			f.Check = c.name
			if !slices.Contains(report.Findings, f) {
				report.Findings = append(report.Findings, f)
			}
		}
	}
	return report, nil
}

// report returns the finding, for its remedy to be added at once.
func (e *exam) report(severity, format string, args ...any) *Finding {
	e.findings = append(e.findings, Finding{Severity: severity, Cause: fmt.Sprintf(format, args...)})
	return &e.findings[len(e.findings)-1]
}
