//go:build qemu

package qemu_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"

	"hopon/internal/doctor"
	"hopon/internal/lab/labtest"
)

func modeSeries(port, mode string) string {
	return fmt.Sprintf(`hopon_port_info{interface=%q,mode=%q}`, port, mode)
}

// expectMode checks the metrics and the log, and asks the kernel too.
func (s *site) expectMode(mode string, ports ...string) {
	s.t.Helper()
	for _, port := range ports {
		if s.metric(modeSeries(port, mode)) != 1 || s.attachment(port).Mode != mode {
			s.t.Errorf("%s is not in %s mode", port, mode)
		}
		link, err := s.host.Netlink.LinkByName(port)
		check(s.t, err)
		if link.Type() == "vlan" {
			link, err = s.host.Netlink.LinkByIndex(link.Attrs().ParentIndex)
			check(s.t, err)
		}
		if xdp := link.Attrs().Xdp; (xdp != nil && xdp.AttachMode == nl.XDP_ATTACHED_DRV) != (mode == "native") {
			s.t.Errorf("%s has XDP %+v in %s mode", link.Attrs().Name, xdp, mode)
		}
	}
}

func (s *site) expectFallback(driversWords string, ports ...string) {
	s.t.Helper()
	s.expectMode("fallback", ports...)
	for _, port := range ports {
		if reason := s.attachment(port).Reason; !strings.Contains(reason, driversWords) {
			s.t.Errorf("%s fell back because of %q, want %q in that", port, reason, driversWords)
		}
	}
}

type logLine struct{ Message, Interface, Mode, Reason string }

// attachment returns what the log last said of a port.
func (s *site) attachment(port string) (last logLine) {
	for text := range strings.Lines(s.upf.Output()) {
		var line logLine
		if json.Unmarshal([]byte(text), &line) == nil && line.Message == "attached" && line.Interface == port {
			last = line
		}
	}
	return last
}

func (s *site) examine(flags ...string) *doctor.Report {
	s.t.Helper()
	p, report := s.launch("doctor", append(flags, "--json")...), new(doctor.Report)
	if err := s.await(p); json.NewDecoder(strings.NewReader(p.Output())).Decode(report) != nil {
		s.t.Fatalf("the doctor ended with %v:\n%s", err, p.Output())
	}
	return report
}

// expectFinding takes the start of a line such as "warning mtu: CAUSE".
func (s *site) expectFinding(report *doctor.Report, start string) doctor.Finding {
	s.t.Helper()
	i := slices.IndexFunc(report.Findings, func(f doctor.Finding) bool { return strings.HasPrefix(f.Severity+" "+f.Check+": "+f.Cause, start) })
	if i < 0 {
		s.t.Fatalf("want %s, got:\n%v", start, report)
	}
	return report.Findings[i]
}

func (s *site) expectOnly(report *doctor.Report, starts ...string) {
	s.t.Helper()
	if len(report.Findings) != len(starts) {
		s.t.Fatalf("want only %q, got:\n%v", starts, report)
	}
	for _, start := range starts {
		s.expectFinding(report, start)
	}
}

// mend applies the remedies of those findings.
func (s *site) mend(report *doctor.Report, starts ...string) {
	s.t.Helper()
	for _, start := range starts {
		labtest.Shell(s.t, s.host, s.expectFinding(report, start).Remedy)
	}
}
