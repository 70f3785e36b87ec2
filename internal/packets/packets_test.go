package packets

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

func described(edit func(*Description)) Description {
	d := Description{Source: "10.45.0.2:5000", Destination: "192.0.2.1:53", Protocol: DefaultProtocol, Size: DefaultSize, TTL: DefaultTTL}
	edit(&d)
	return d
}

func wantRefusal(t *testing.T, err error, words string) {
	t.Helper()
	if _, ok := errors.AsType[Refusal](err); !ok || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want a refusal with %q", err, words)
	}
}

func TestADescriptionBecomesThatPacket(t *testing.T) {
	p, err := described(func(d *Description) { d.Protocol, d.ToS, d.TTL, d.DontFragment = "TCP", "0xb8", 7, true }).Probe()
	if err != nil {
		t.Fatal(err)
	}
	packet := gopacket.NewPacket(p.Packet, layers.LayerTypeIPv4, gopacket.Default)
	ip, tcp := packet.NetworkLayer().(*layers.IPv4), packet.TransportLayer().(*layers.TCP)
	if got := fmt.Sprint(ip.NetworkFlow(), ip.Length, ip.TOS, ip.TTL, ip.Flags, tcp.TransportFlow(), tcp.SYN); got != "10.45.0.2->192.0.2.1 100 184 7 DF 5000->53 false" {
		t.Errorf("got %s", got)
	}
	for protocol := range 256 {
		p, err := described(func(d *Description) {
			d.Source, d.Destination, d.Protocol, d.FlowLabel = "fd45::1", "[2001:db8::1]:53", fmt.Sprint(protocol), "0xabcde"
		}).Probe()
		if want := []byte{0x60, 0x0a, 0xbc, 0xde, 0, 60, byte(protocol), 64}; err != nil || len(p.Packet) != DefaultSize || !bytes.HasPrefix(p.Packet, want) {
			t.Errorf("protocol %d: %x, %v", protocol, p.Packet, err)
		}
	}
}

func TestBadDescriptionsAreRefused(t *testing.T) {
	for words, edit := range map[string]func(*Description){
		`the source is "ue\x1b"`:         func(d *Description) { d.Source = "ue\x1b" },
		`the destination is "fe80::1%x"`: func(d *Description) { d.Destination = "fe80::1%x" },
		"different families":             func(d *Description) { d.Destination = "2001:db8::1" },
		`the protocol is "256"`:          func(d *Description) { d.Protocol = "256" },
		"give 28 to 15000":               func(d *Description) { d.Size = 27 },
		"the size is 15001":              func(d *Description) { d.Size = MaxSize + 1 },
		"the TTL is 256":                 func(d *Description) { d.TTL = 256 },
		"from 0 to 63":                   func(d *Description) { d.QFI = "64" },
		"from 0 to 4294967295":           func(d *Description) { d.TEID = "0x100000000" },
		"no flow label":                  func(d *Description) { d.FlowLabel = "1" },
		"only ESP and AH":                func(d *Description) { d.SPI = "1" },
	} {
		_, err := described(edit).Probe()
		wantRefusal(t, err, words)
	}
}

func TestRequests(t *testing.T) {
	filter := func(edit func(*Request)) (Filter, error) {
		r := Request{Count: 1, Duration: "1s", SnapLength: MaxSnapLength}
		edit(&r)
		return r.Filter()
	}
	f, err := filter(func(r *Request) {
		r.UEs, r.TEIDs = []string{"fd45::9", "10.45.1.7/24", "::ffff:10.45.0.2"}, []string{"010", "0X10"}
	})
	if got := fmt.Sprint(f.UEs, f.TEIDs, err); got != "[fd45::/64 10.45.1.0/24 10.45.0.2/32] [10 16] <nil>" {
		t.Errorf("got %s", got)
	}
	for words, edit := range map[string]func(*Request){
		`the UE is ""`:           func(r *Request) { r.UEs = []string{""} },
		"a TEID is empty":        func(r *Request) { r.TEIDs = []string{""} },
		"at most 8 of each":      func(r *Request) { r.TEIDs = strings.Fields("1 2 3 4 5 6 7 8 9") },
		"the count is -1":        func(r *Request) { r.Count = -1 },
		`the duration is "25h"`:  func(r *Request) { r.Duration = "25h" },
		`the duration is "soon"`: func(r *Request) { r.Duration = "soon" },
		"the snap length is 63":  func(r *Request) { r.SnapLength = 63 },
	} {
		_, err := filter(edit)
		wantRefusal(t, err, words)
	}
}

func TestACaptureThatIsCutAnywhereCanBeRead(t *testing.T) {
	var whole bytes.Buffer
	w, err := NewWriter(&whole)
	frame := Copy{Interface: "n3", Length: 100, Data: make([]byte, 65)}
	err = errors.Join(err, w.Take(&CaptureRecord{Before: frame, After: frame}), w.Take(&CaptureRecord{Before: frame, Missed: 3}), w.Finish(Summary{Captured: 2, Missed: 5}))
	if err != nil {
		t.Fatal(err)
	}
	for length := range whole.Len() + 1 {
		var file bytes.Buffer
		summary, err := Relay(&file, bytes.NewReader(whole.Bytes()[:length]))
		if length < whole.Len() && !errors.Is(err, ErrCutShort) || length == whole.Len() && (err != nil || summary != Summary{Captured: 2, Missed: 5}) {
			t.Fatalf("%d of %d octets: %+v, %v", length, whole.Len(), summary, err)
		}
		var gaps []uint64
		frames, err := pcapgo.NewNgReader(&file, pcapgo.DefaultNgReaderOptions)
		for err == nil {
			var options pcapgo.NgPacketOptions
			_, _, options, err = frames.ReadPacketDataWithOptions()
			if options.DropCount != nil {
				gaps = append(gaps, *options.DropCount)
			}
		}
		if !errors.Is(err, io.EOF) || length == whole.Len() && fmt.Sprint(gaps) != "[3]" {
			t.Fatalf("%d of %d octets: reading ends with %v, after gaps of %v", length, whole.Len(), err, gaps)
		}
	}
}
