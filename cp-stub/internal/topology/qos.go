package topology

import (
	"fmt"
	"slices"
)

// default5QI is best effort (TS 23.501 table 5.7.4-1).
const default5QI = 9

// A QoSFlow is the TCP and UDP to one remote port or, with no port, all that no other flow takes.
type QoSFlow struct {
	QFI    uint8  `yaml:"qfi,required" range:"1 63"`
	FiveQI uint8  `yaml:"5qi" range:"1 255"`
	Port   uint16 `yaml:"port,required" range:"1 65535"`
	MBR    AMBR   `yaml:"mbr"`
}

// Defaults implements strictyaml.Defaulter.
func (f *QoSFlow) Defaults() { f.FiveQI = default5QI }

func (f QoSFlow) String() string {
	return fmt.Sprintf("QFI %d 5QI %d%s", f.QFI, f.FiveQI, DescribeQoS(f.Port, f.MBR))
}

// DescribeQoS describes the filter and rate of a flow or bearer, if it has them.
func DescribeQoS(port uint16, mbr AMBR) (text string) {
	if port != 0 {
		text = fmt.Sprint(" port ", port)
	}
	if mbr != (AMBR{}) {
		text += fmt.Sprintf(" MBR %d/%d", mbr.Uplink, mbr.Downlink)
	}
	return text
}

// Filters returns the flow's SDF filters.
func (f QoSFlow) Filters() []string {
	if f.Port == 0 {
		return nil
	}
	return []string{fmt.Sprintf("permit out 6 from any %d to assigned", f.Port), fmt.Sprintf("permit out 17 from any %d to assigned", f.Port)}
}

// AllFlows returns the session's QoS flows, the default first.
func (s Session) AllFlows() []QoSFlow {
	return append([]QoSFlow{{QFI: s.QFI, FiveQI: s.FiveQI}}, s.Flows...)
}

// Check implements strictyaml.Checker.
func (s *Session) Check() error {
	all := s.AllFlows()
	for i, f := range all {
		if slices.ContainsFunc(all[:i], func(g QoSFlow) bool { return g.QFI == f.QFI || g.Port == f.Port }) {
			return fmt.Errorf("another flow has QFI %d or port %d: give each flow, and the session, its own", f.QFI, f.Port)
		}
	}
	return nil
}
