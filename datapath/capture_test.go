package datapath

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/packets"
	"hopon/internal/session"
)

// A recorder is a running capture. It takes nothing before it is stopped, like a client that has stalled.
type recorder struct {
	r           *rig
	begin       func()
	cancel      context.CancelFunc
	resume, end chan struct{}
	seen        []packets.CaptureRecord
	summary     packets.Summary
	err         error
}

func (c *recorder) Flush() error {
	c.begin()
	<-c.resume
	return nil
}

func (c *recorder) Take(s *packets.CaptureRecord) error {
	s.Before.Data, s.After.Data = slices.Clone(s.Before.Data), slices.Clone(s.After.Data)
	c.seen = append(c.seen, *s)
	return nil
}

func (r *rig) capture(f packets.Filter, edits ...func(*packets.Filter)) *recorder {
	r.t.Helper()
	f.Count, f.Duration, f.SnapLength = packets.DefaultCount, time.Hour, packets.MaxSnapLength
	for _, edit := range edits {
		edit(&f)
	}
	ctx, cancel := context.WithCancel(r.t.Context())
	begun := make(chan struct{})
	c := &recorder{r: r, begin: sync.OnceFunc(func() { close(begun) }), cancel: cancel, resume: make(chan struct{}), end: make(chan struct{})}
	go func() {
		defer close(c.end)
		c.summary, c.err = r.Capture(ctx, f, c)
	}()
	select {
	case <-begun:
	case <-c.end:
		r.t.Fatal(c.err)
	}
	r.rehook()
	return c
}

func (c *recorder) stop() []packets.CaptureRecord {
	c.r.t.Helper()
	c.cancel()
	close(c.resume)
	<-c.end
	check(c.r.t, c.err)
	c.r.rehook()
	return c.seen
}

func (r *rig) attached(index int) uint32 {
	link, err := r.upf.Netlink.LinkByIndex(index)
	check(r.t, err)
	return link.Attrs().Xdp.ProgId
}

// rehook has the rig run the programs that the kernel says are attached.
func (r *rig) rehook() {
	for name, h := range r.hooked {
		id := r.attached(h.index)
		p, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
		check(r.t, err)
		r.t.Cleanup(func() { check(r.t, p.Close()) })
		r.hooked[name] = hooked{&program{Program: p, id: id}, h.index}
	}
}

func (r *rig) tapIsPinned() bool {
	_, err := os.Stat(r.pins.path(tapPin))
	return err == nil
}

func TestCapture(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	own, byUE := r.attached(r.hooked["n3"].index), packets.Filter{UEs: []netip.Prefix{prefix(ue4 + "/32"), prefix("fd45:0:0:9::/64")}}
	if r.observers.spec != nil {
		t.Error("the start has read the observers' object")
	}
	const stranger = "10.45.0.10"
	unknown := gtpu.Extension{Type: 0xff, Content: make([]byte, 6)}
	frames := []struct {
		name, link string
		frame      []byte
		verdict    string
	}{
		{"up", "n3", up(up4), "forwarded n6"},
		{"down", "n6", down(down4), "forwarded n3"},
		{"up6", "n3", arriving(outer(gnb6, n3v6, gpdu(upTEID, up6.bytes())).bytes()), "forwarded n6"},
		{"down6", "n6", down(down6), "forwarded n3"},
		{"spoofed", "n3", up(sized(stranger, far4, 100)), "dropped wrong_ue_address"},
		{"stale", "n3", fromGNB(gpdu(0xbad, up4.bytes())), "dropped unknown_teid"},
		{"extension", "n3", fromGNB(gpdu(upTEID, up4.bytes(), pdcp, unknown)), "dropped unsupported_extension"},
		{"other", "n6", down(sized(far4, stranger, 100)), "dropped no_session"},
		{"tagged", "n3", tagged(up(up4), 31), "passed "},
		{"host", "n6", down(sized(far4, "10.6.0.1", 100)), "passed "},
		{"jumbo", "n6", down(sized(far4, ue4, 9000)), "slow_path "},
	}
	for name, c := range map[string]struct {
		filter packets.Filter
		want   []string
	}{
		"UE":            {byUE, []string{"up", "down", "up6", "down6", "stale", "extension", "tagged", "jumbo"}},
		"prefix":        {packets.Filter{UEs: []netip.Prefix{prefix("10.45.0.10/31")}}, []string{"spoofed", "other"}},
		"uplink TEID":   {packets.Filter{TEIDs: []uint32{upTEID}}, []string{"up", "up6", "spoofed", "extension", "tagged"}},
		"downlink TEID": {packets.Filter{TEIDs: []uint32{1, dlTEID}}, []string{"down", "down6", "jumbo"}},
		"no filter":     {packets.Filter{}, []string{"up", "down", "up6", "down6", "spoofed", "stale", "extension", "other", "jumbo"}},
	} {
		t.Run(name, func(t *testing.T) {
			capture, start := r.capture(c.filter), time.Now()
			left := map[string][]byte{}
			for _, f := range frames {
				if o := r.runOn(f.link, f.frame); o.verdict == xdpRedirect || f.name == "jumbo" {
					left[f.name] = o.frame
				}
			}
			seen := capture.stop()
			if len(seen) != len(c.want) || capture.summary != (packets.Summary{Captured: uint64(len(seen))}) {
				t.Fatalf("saw %d packets and counted %+v, want %v", len(seen), capture.summary, c.want)
			}
			for _, f := range frames {
				i := slices.Index(c.want, f.name)
				if i < 0 {
					continue
				}
				s := seen[i]
				if got := fmt.Sprint(s.Verdict.Fate, " ", s.Verdict.Reason, s.Verdict.Interface); got != f.verdict || s.Before.Interface != f.link {
					t.Errorf("%s: %q from %s, want %q from %s", f.name, got, s.Before.Interface, f.verdict, f.link)
				}
				if !bytes.Equal(s.Before.Data, f.frame) || !bytes.Equal(s.After.Data, left[f.name]) {
					t.Errorf("%s: before\n%x\nafter\n%x\nwant\n%x\n%x", f.name, s.Before.Data, s.After.Data, f.frame, left[f.name])
				}
				if s.Time.Before(start.Add(-time.Minute)) || time.Until(s.Time) > time.Minute {
					t.Errorf("%s came at %v", f.name, s.Time)
				}
			}
			if got := r.attached(r.hooked["n3"].index); got != own || r.tapIsPinned() {
				t.Errorf("afterwards N3 has program %d, want %d, and no pin", got, own)
			}
		})
	}

	t.Run("a stalled reader misses packets, and no packet is lost", func(t *testing.T) {
		const sent = 5000
		capture, frame := r.capture(byUE), down(sized(far4, ue4, 1400))
		if passed := r.count(sent, "n6", frame); passed != sent {
			t.Errorf("%d of %d were forwarded", passed, sent)
		}
		if seen, s := capture.stop(), capture.summary; s.Missed == 0 || s.Captured != uint64(len(seen)) || s.Captured+s.Missed != sent {
			t.Errorf("saw %d of %d, and counted %+v", len(seen), sent, s)
		}
	})
	t.Run("count and snap length", func(t *testing.T) {
		capture := r.capture(byUE, func(f *packets.Filter) { f.Count, f.SnapLength = 2, packets.MinSnapLength })
		r.count(5, "n3", up1000)
		close(capture.resume)
		<-capture.end
		r.rehook()
		check(t, capture.err)
		if len(capture.seen) != 2 || capture.summary != (packets.Summary{Captured: 2}) {
			t.Fatalf("saw %d, and counted %+v", len(capture.seen), capture.summary)
		}
		if s := capture.seen[1]; len(s.Before.Data) != 64 || s.Before.Length != len(up1000) || len(s.After.Data) != 64 || s.After.Length != 1014 || s.After.Interface != "n6" {
			t.Errorf("got %+v", s)
		}
	})
	t.Run("the time ends it though the reader has stalled", func(t *testing.T) {
		capture := r.capture(byUE, func(f *packets.Filter) { f.Duration = time.Millisecond })
		labtest.Eventually(t, "N3 to have its own program again", func() bool { return r.attached(r.hooked["n3"].index) == own })
		if seen := capture.stop(); len(seen) != 0 {
			t.Errorf("saw %d packets of the capture before", len(seen))
		}
	})
	t.Run("a reconciliation and a second capture leave it alone", func(t *testing.T) {
		capture := r.capture(byUE)
		if _, err := r.Capture(t.Context(), byUE, nil); !errors.Is(err, packets.ErrBusy) {
			t.Errorf("a second capture got %v", err)
		}
		before := r.settled.Load()
		nudge(r.hostChanged)
		labtest.Eventually(t, "a reconciliation", func() bool { return r.settled.Load() != before })
		r.rehook()
		r.apply(plain(func(s *session.Session) { s.FAR(2).Action = session.Buffer }))
		r.runOn("n6", down(down4))
		if seen := capture.stop(); len(seen) != 1 || seen[0].Verdict.Fate != packets.Buffered || r.settled.Load().byIndex(r.hooked["n3"].index).mode != modeNative {
			t.Errorf("saw %+v", seen)
		}
	})
}

// BenchmarkCapture shows what a capture adds to packets that it does not take. The FAR drops, so
// that the frame stays as it is for the next repeat.
func BenchmarkCapture(b *testing.B) {
	r := newRig(b)
	r.apply(plain(func(s *session.Session) { s.FAR(1).Action = session.Drop }))
	measure := func(b *testing.B) {
		least := time.Hour
		for b.Loop() {
			_, each, err := r.hooked["n3"].program.Benchmark(up1000, 1000, nil)
			check(b, err)
			least = min(least, each)
		}
		b.ReportMetric(float64(least), "ns/op")
	}
	b.Run("off", measure)
	for name, filter := range map[string]packets.Filter{"UE": {UEs: []netip.Prefix{prefix("10.45.7.7/32")}}, "TEID": {TEIDs: []uint32{7}}} {
		capture := r.capture(filter)
		b.Run(name, measure)
		capture.stop()
	}
}
