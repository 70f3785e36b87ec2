package replay_test

import (
	"strings"
	"testing"
)

// written is a recording that no SMF made. Its SEID, TEID, UE address and sequence number are not
// what a UPF will choose, and it has a periodic report that a replay is too quick to get.
const written = `smf none
upf upf
link n4 mtu=1500 10.4.0.1/24
link n3 mtu=1500 10.3.0.1/24
link n6 mtu=1500 10.6.0.1/24
route 0.0.0.0/0 10.6.0.2
start --n4 10.4.0.1 --n3 n3 --n6 n6 --ue-pool 10.45.0.0/16
in n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 AssociationSetupRequest seq=1 NodeID=000a040002 RecoveryTimeStamp=e0000000
out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 AssociationSetupResponse seq=1 NodeID=000a040001 Cause=01 RecoveryTimeStamp=e0000001
in n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 SessionEstablishmentRequest seq=2 seid=0x0 NodeID=000a040002 FSEID=0200000000000000010a040002
	CreatePDR{PDRID=0001 Precedence=00000001 PDI{SourceInterface=00 FTEID=05 UEIPAddress=10} FARID=00000001 URRID=00000001}
	CreatePDR{PDRID=0002 Precedence=00000001 PDI{SourceInterface=01 UEIPAddress=10} FARID=00000002 URRID=00000001 QERID=00000001}
	CreateFAR{FARID=00000001 ApplyAction=02 ForwardingParameters{DestinationInterface=01}}
	CreateFAR{FARID=00000002 ApplyAction=0c}
	CreateQER{QERID=00000001 GateStatus=00 QFI=05}
	CreateURR{URRID=00000001 MeasurementMethod=02 ReportingTriggers=0100 MeasurementPeriod=00000e10}
out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionEstablishmentResponse seq=2 seid=0x1 NodeID=000a040001 Cause=01 FSEID=0200000000000000770a040001
	CreatedPDR{PDRID=0001 FTEID=01000000880a030001 UEIPAddress=020a2d6363}
	CreatedPDR{PDRID=0002 UEIPAddress=020a2d6363}
in n3 gtpu 10.3.0.2:2152 10.3.0.1:2152 G-PDU teid=0x88 ext=851005 udp 10.45.99.99:1 192.0.2.1:2 size=256 ttl=64 tos=0 number=1 forwarded
out n6 udp 10.45.99.99:1 192.0.2.1:2 size=256 ttl=63 tos=0 number=1
out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionReportRequest seq=8 seid=0x1 ReportType=02
	UsageReport{URRID=00000001 URSEQN=00000000 UsageReportTrigger=010000 VolumeMeasurement=3f000000000000010000000000000001000000000000000000000000000000000100000000000000010000000000000000}
in n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 SessionReportResponse seq=8 seid=0x77 Cause=01
in n3 gtpu 10.3.0.2:2152 10.3.0.1:2152 G-PDU teid=0x88 ext=851005 udp 10.45.98.98:1 192.0.2.1:2 size=100 ttl=64 tos=0 number=2 dropped
in n6 udp 192.0.2.1:2 10.45.99.99:1 size=512 ttl=64 tos=0 number=3 buffered
out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionReportRequest seq=9 seid=0x1 ReportType=01 DownlinkDataReport{PDRID=0002}
in n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 SessionReportResponse seq=9 seid=0x77 Cause=01
in n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 SessionModificationRequest seq=3 seid=0x77
	UpdateFAR{FARID=00000002 ApplyAction=02 UpdateForwardingParameters{DestinationInterface=00 OuterHeaderCreation=0100000000420a030002}}
out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionModificationResponse seq=3 seid=0x1 Cause=01
out n3 gtpu 10.3.0.1:2152 10.3.0.2:2152 G-PDU teid=0x42 ext=850005 udp 192.0.2.1:2 10.45.99.99:1 size=512 ttl=63 tos=0 number=3
in n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 SessionDeletionRequest seq=4 seid=0x77
out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionDeletionResponse seq=4 seid=0x1 Cause=01
	DeletionUsageReport{URRID=00000001 URSEQN=00000001 UsageReportTrigger=000800 VolumeMeasurement=3f000000000000020000000000000000000000000000000200000000000000000100000000000000000000000000000001}
`

func TestAReplayFindsEachKindOfDifference(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ name, old, replacement, complaint string }{
		{"none", "", "", ""},
		{"a cause", "seq=3 seid=0x1 Cause=01", "seq=3 seid=0x1 Cause=49", "31: the UPF sent"},
		{"a QFI", "ext=850005", "ext=850006", "32: the UPF sent"},
		{"an octet of usage", "3f0000000000000100", "3f0000000000000101", "34: the UPF sent"},
		{"a drop for buffering", "number=2 dropped", "number=2 buffered", "25: the packet was not buffered"},
		{"buffering for a drop", "number=3 buffered", "number=3 dropped", "26: the packet was not dropped"},
		{"forwarding for a drop", "number=1 forwarded", "number=1 dropped", "20: the packet was not dropped"},
		{"forwarding for buffering", "number=1 forwarded", "number=1 buffered", "20: the packet was not buffered"},
		{"a message too many", "out n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionModificationResponse seq=3 seid=0x1 Cause=01", "", "the UPF also sent"},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			err := newPlayer(t, &parse(t, strings.Replace(written, test.old, test.replacement, 1)).UPFs[0]).play()
			if (err == nil) != (test.complaint == "") || (err != nil && !strings.Contains(err.Error(), test.complaint)) {
				t.Errorf("the replay ended with %v, want %q", err, test.complaint)
			}
		})
	}
}
