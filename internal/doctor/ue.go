package doctor

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"hopon/internal/doctor/internal/firewall"
	"hopon/internal/observe"
)

// FaultsFor makes the checks that bear on one UE's address, for `upf why`. With an error it returns those that it could find.
func FaultsFor(cfg Config, ue netip.Addr) (faults observe.HostFaults, err error) {
	h, err := readHost(&cfg.Datapath)
	if err != nil {
		return faults, fmt.Errorf("read the host's interfaces and routes: %w", err)
	}
	defer h.close()
	find := func(checks ...func(*exam) error) (found []observe.HostFault) {
		e := exam{Config: cfg, host: h, ue: ue}
		for _, check := range checks {
			err = errors.Join(err, check(&e))
		}
		for _, f := range e.findings {
			if fault := (observe.HostFault{Cause: f.Cause, Remedy: f.cure()}); !slices.Contains(found, fault) {
				found = append(found, fault)
			}
		}
		return found
	}
	inFirewall := func(check func(*exam, *firewall.Ruleset)) func(*exam) error {
		return func(e *exam) error { return e.askFirewall(func(rules *firewall.Ruleset) { check(e, rules) }) }
	}
	noteTranslation := func(e *exam, rules *firewall.Ruleset) {
		e.eachUplinkPacket(func(_ netip.Prefix, p firewall.Packet) {
			faults.Translated = faults.Translated || e.Datapath.KernelN6() && rules.Translations(p) != nil
		})
	}
	// Where XDP takes G-PDUs before the firewall, a closed port is only a warning, and stops no UE.
	keepErrors := func(e *exam) error {
		e.findings = slices.DeleteFunc(e.findings, func(f Finding) bool { return f.Severity == severityWarning })
		return nil
	}
	faults.Tunnel = find(inFirewall((*exam).checkTunnelPorts), keepErrors)
	faults.CP = find(inFirewall((*exam).checkCPTunnel))
	faults.Route = find((*exam).checkWaysOut)
	faults.Transit = find((*exam).checkForwarding, (*exam).checkReversePath, (*exam).checkWayBack, (*exam).checkNAT,
		inFirewall((*exam).checkTransit), inFirewall(noteTranslation))
	return faults, err
}
