package netns_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// maxRecorded keeps the tests that flood from slowing tshark. It counts a link's frames in one test.
const maxRecorded = 400

// sentByUPFs gathers every test's N3, N9 and N4 frames for TestMain.
var sentByUPFs recording

// A recording is Ethernet frames, each with the name of its test.
type recording struct {
	mu      sync.Mutex
	frames  [][]byte
	origins []string
}

// record captures at the far end of a link. The function that it returns stops that, and gives
// what the UPF sent. The tests' own frames are left out, since some are faulty on purpose.
func (b *bed) record(upf, far lab.Port) func() [][]byte {
	b.t.Helper()
	labtest.Need(b.t, "tshark")
	dir, err := b.lab.TempDir()
	check(b.t, err)
	path, mac := filepath.Join(dir, "link.pcap"), macOf(b.t, upf.Host, upf.Name)
	capture, err := far.Host.Capture(far.Name, path)
	check(b.t, err)
	return func() (sent [][]byte) {
		check(b.t, capture.Stop())
		file, err := os.ReadFile(path)
		check(b.t, err)
		frames, err := pcapgo.NewReader(bytes.NewReader(file))
		check(b.t, err)
		for len(sent) < maxRecorded {
			frame, _, err := frames.ReadPacketData()
			if errors.Is(err, io.EOF) {
				break
			}
			check(b.t, err)
			if bytes.Equal(frame[6:12], mac) {
				sent = append(sent, frame)
			}
		}
		return sent
	}
}

// recordLink is record for one of the bed's own links.
func (b *bed) recordLink(far *lab.Host, name string) func() [][]byte {
	b.t.Helper()
	return b.record(lab.Port{Host: b.host, Name: name}, lab.Port{Host: far, Name: name})
}

func (r *recording) add(origin string, frames [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, frame := range frames {
		r.frames, r.origins = append(r.frames, frame), append(r.origins, origin)
	}
}

// dissect returns fields of each frame that matches a display filter.
func (r *recording) dissect(filter string, fields ...string) (rows [][]string, err error) {
	var file, complaint bytes.Buffer
	w := pcapgo.NewWriter(&file)
	err = w.WriteFileHeader(1<<17, layers.LinkTypeEthernet)
	for _, frame := range r.frames {
		err = errors.Join(err, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	if err != nil || len(r.frames) == 0 {
		return nil, err
	}
	args := []string{"-n", "-r", "-", "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-Y", filter, "-T", "fields"}
	args = append(args, "-d", "tcp.port==5201-5299,data") // or it guesses at protocols in what iperf3 sends
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	cmd := exec.Command("tshark", args...)
	cmd.Stdin, cmd.Stderr = &file, &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("run tshark: %w: %s", err, &complaint)
	}
	for line := range strings.Lines(string(out)) {
		rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
	}
	return rows, nil
}

// faults describes each frame that tshark finds malformed or in error.
func (r *recording) faults() (faults []string, err error) {
	rows, err := r.dissect("_ws.malformed || _ws.expert.severity >= error", "frame.number", "_ws.expert.message")
	for _, row := range rows {
		n, err := strconv.Atoi(row[0])
		if err != nil {
			return nil, err
		}
		faults = append(faults, fmt.Sprintf("%s: %s: %x", r.origins[n-1], row[1], r.frames[n-1]))
	}
	return faults, err
}
