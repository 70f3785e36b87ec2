package recording

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"hopon/internal/lab/labtest"
)

func TestTheCommittedRecordingsAreWrittenAsTheyAreRead(t *testing.T) {
	paths, err := filepath.Glob("../../test/replay/testdata/*/*.txt")
	labtest.Check(t, err)
	if len(paths) == 0 {
		t.Fatal("there are no recordings")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		labtest.Check(t, err)
		r, err := Parse(string(text))
		if diff := cmp.Diff(string(text), r.String()); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", path, err, diff)
		}
	}
}

func TestAMessageKeepsItsOctets(t *testing.T) {
	datagram := []byte{
		0x23, 52, 0, 32, 0, 0, 0, 0, 0, 0, 0, 7, 0, 0, 9, 0xc0, // with a priority
		0, 1, 0, 8, 0, 2, 0, 4, 0, 23, 0, 0, // an empty SDF Filter in a PDI in a Create PDR
		0x80, 1, 0, 4, 0, 1, 2, 3, // a vendor's IE
	}
	m, err := parseMessage(datagram)
	labtest.Check(t, err)
	r, err := Parse("upf u\nin n4 pfcp 10.0.0.1:1 10.0.0.2:2 " + m.String())
	labtest.Check(t, err)
	if got := r.UPFs[0].Events[0].PFCP.Bytes(); !bytes.Equal(got, datagram) {
		t.Errorf("%v became %x, want %x", m, got, datagram)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, line := range []string{
		"wait 3s",
		"cut twice",
		"in n4 pfcp 10.0.0.1:1 10.0.0.2:2 HeartbeatRequest",
		"in n4 pfcp 10.0.0.1:1 10.0.0.2:2 HeartbeatRequest seq=1 CreatePDR{PDRID=01",
		"in n4 pfcp 10.0.0.1:1 10.0.0.2:2 HeartbeatRequest seq=1 Colour=01",
		"in n6 udp 10.0.0.1:1 10.0.0.2:2 size=100 ttl=1 tos=0 number=1 lost",
		"out n6 udp 10.0.0.1:1 [fd00::1]:2 size=100 ttl=1 tos=0 number=1",
	} {
		_, err := Parse("upf u\n" + line)
		if err == nil || !strings.HasPrefix(err.Error(), "line 2: ") {
			t.Errorf("%q gave %v", line, err)
		}
	}
}

func TestCondensingKeepsWhatTheAgentMet(t *testing.T) {
	// A line that starts with a minus sign must go.
	const script = `start
-out FROM_UPF AssociationSetupRequest seq=7
in FROM_SMF AssociationSetupRequest seq=1 RecoveryTimeStamp=01
out FROM_UPF AssociationSetupResponse seq=1
in FROM_SMF HeartbeatRequest seq=2 RecoveryTimeStamp=01
out FROM_UPF HeartbeatResponse seq=2
-in FROM_SMF HeartbeatRequest seq=3 RecoveryTimeStamp=01
-out FROM_UPF HeartbeatResponse seq=3
out FROM_UPF SessionReportRequest seq=8 seid=0x1
kill
-in FROM_SMF SessionReportResponse seq=8 seid=0x2
-in FROM_SMF SessionDeletionRequest seq=4 seid=0x2
start
-out FROM_UPF SessionReportRequest seq=8 seid=0x1
in FROM_SMF SessionReportResponse seq=8 seid=0x2
in FROM_SMF SessionDeletionRequest seq=4 seid=0x2
out FROM_UPF SessionDeletionResponse seq=4 seid=0x1
-out FROM_UPF HeartbeatRequest seq=9
-in FROM_SMF HeartbeatResponse seq=9 RecoveryTimeStamp=01
-out FROM_UPF HeartbeatRequest seq=10
in FROM_SMF HeartbeatResponse seq=10 RecoveryTimeStamp=02
`
	var all, want string
	ends := strings.NewReplacer("FROM_SMF", "n4 pfcp 10.4.0.2:8805 10.4.0.1:8805", "FROM_UPF", "n4 pfcp 10.4.0.1:8805 10.4.0.2:8805")
	for line := range strings.Lines(ends.Replace(script)) {
		line, goes := strings.CutPrefix(line, "-")
		all += line
		if !goes {
			want += line
		}
	}
	expectCondensed(t, all, want)
}

func TestPacketsGetTheirFates(t *testing.T) {
	words := strings.NewReplacer("PACKET", "n6 udp 192.0.2.1:1 10.45.0.1:2 size=50 ttl=9 tos=0",
		"REQUEST", "n4 pfcp 10.4.0.2:8805 10.4.0.1:8805 SessionModificationRequest seq=1 seid=0x1\n\tUpdateFAR{FARID=01}",
		"RESPONSE", "n4 pfcp 10.4.0.1:8805 10.4.0.2:8805 SessionModificationResponse seq=1 seid=0x1")
	expectCondensed(t, words.Replace(`in PACKET number=70 dropped
in PACKET number=80 dropped
in PACKET number=90 dropped
out PACKET number=70
in REQUEST
out RESPONSE
out PACKET number=90
`), words.Replace(`in PACKET number=1 forwarded
out PACKET number=1
in PACKET number=2 dropped
in PACKET number=3 buffered
in REQUEST
out RESPONSE
out PACKET number=3
`))
}

func expectCondensed(t *testing.T, events, want string) {
	t.Helper()
	r, err := Parse("upf u\n" + events)
	labtest.Check(t, err)
	got := ""
	for _, e := range condense(r.UPFs[0].Events) {
		got += e.String() + "\n"
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the events (-want +got):\n%s", diff)
	}
}
