package captures_test

import (
	"encoding/binary"
	"testing"

	"hopon/internal/captures"
)

func TestDatagramsAreWhole(t *testing.T) {
	const pfcpPort, gtpuPort = 8805, 2152
	for _, capture := range captures.All(t) {
		pfcp := 0
		for i, d := range capture.Datagrams {
			switch {
			case d.Time.IsZero():
				t.Errorf("%s: datagram %d has no time", capture.Name, i)
			case d.Source.Port() == pfcpPort || d.Destination.Port() == pfcpPort:
				pfcp++
				if want := 4 + int(binary.BigEndian.Uint16(d.Payload[2:])); len(d.Payload) != want {
					t.Errorf("%s: datagram %d has %d octets, and its PFCP header says %d", capture.Name, i, len(d.Payload), want)
				}
			case d.Source.Port() != gtpuPort && d.Destination.Port() != gtpuPort:
				t.Errorf("%s: datagram %d from %v to %v is neither PFCP nor GTP-U", capture.Name, i, d.Source, d.Destination)
			}
		}
		if pfcp == 0 {
			t.Errorf("%s has no PFCP", capture.Name)
		}
	}
}
