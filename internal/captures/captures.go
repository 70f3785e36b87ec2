// Package captures gives tests the recorded traffic of other cores. The recordings are not
// ours to publish, so they lie beside the repository, in ../shared/captures.
package captures

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// A Datagram is the outermost UDP datagram of a frame. Its addresses are other people's:
// a test must never send to them.
type Datagram struct {
	Time                time.Time
	Source, Destination netip.AddrPort
	Payload             []byte
}

// A Capture is one recording.
type Capture struct {
	Name      string // the file's, without ".pcap"
	Datagrams []Datagram
}

// All reads every capture, in the order of their names. A public clone has no such folder, so
// without it the test is skipped, even in CI. A folder with no capture in it fails the test.
func All(t testing.TB) []Capture {
	t.Helper()
	folder, err := folder()
	if err != nil {
		t.Fatal(err)
	}
	entries, err := os.ReadDir(folder)
	if errors.Is(err, os.ErrNotExist) {
		t.Skip("there is no " + folder + ": put the captures of other cores there to run this test")
	}
	if err != nil {
		t.Fatal(err)
	}
	var all []Capture
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".pcap"); ok {
			datagrams, err := read(filepath.Join(folder, entry.Name()))
			if err != nil {
				t.Fatalf("reading %s: %v", entry.Name(), err)
			}
			all = append(all, Capture{name, datagrams})
		}
	}
	if len(all) == 0 {
		t.Fatal("no .pcap files in " + folder + ": put the captures of other cores there, or remove the folder")
	}
	return all
}

// folder starts from the working directory, which for a test is that of its package.
func folder() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return filepath.Join(dir, "..", "shared", "captures"), nil
		}
	}
	return "", errors.New("no go.mod above the working directory: run the test inside the repository")
}

func read(path string) ([]Datagram, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	frames, err := pcapgo.NewReader(file)
	if err != nil {
		return nil, err
	}
	var datagrams []Datagram
	fragments := ip4defrag.NewIPv4Defragmenter()
	for n := 1; ; n++ {
		frame, info, err := frames.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return datagrams, nil
		} else if err != nil {
			return nil, fmt.Errorf("frame %d: %w", n, err)
		}
		network := gopacket.NewPacket(frame, frames.LinkType(), gopacket.Lazy).NetworkLayer()
		if d, ok := datagram(network, fragments); ok {
			d.Time = info.Timestamp
			datagrams = append(datagrams, d)
		}
	}
}

func datagram(network gopacket.NetworkLayer, fragments *ip4defrag.IPv4Defragmenter) (Datagram, bool) {
	var segment []byte
	switch ip := network.(type) {
	case *layers.IPv4:
		if whole, _ := fragments.DefragIPv4(ip); whole != nil && whole.Protocol == layers.IPProtocolUDP {
			segment = whole.Payload
		}
	case *layers.IPv6:
		if ip.NextHeader == layers.IPProtocolUDP {
			segment = ip.Payload
		}
	}
	var udp layers.UDP
	if udp.DecodeFromBytes(segment, gopacket.NilDecodeFeedback) != nil {
		return Datagram{}, false
	}
	source, _ := netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
	destination, _ := netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	return Datagram{
		Source:      netip.AddrPortFrom(source, uint16(udp.SrcPort)),
		Destination: netip.AddrPortFrom(destination, uint16(udp.DstPort)),
		Payload:     udp.Payload,
	}, true
}
