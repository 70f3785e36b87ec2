package recording

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// maxFrames keeps a recording small enough to commit and to replay quickly.
const maxFrames = 20_000

// A Recorder watches a test's networks, and is told what the test does to its UPFs. A nil one
// does nothing, so that a test need not ask whether it is being recorded.
type Recorder struct {
	t    testing.TB
	taps []*lab.Tap

	mu      sync.Mutex
	upfs    []watched
	entries []entry
}

type watched struct {
	host    *lab.Host
	upf     *UPF
	decoder *Decoder
}

// An entry is a frame, or else an event of one host or of all.
type entry struct {
	at    time.Time
	frame []byte
	host  *lab.Host
	event Event
}

// New returns a recorder of the segments, which must be all that the UPFs are on.
func New(t testing.TB, segments ...*lab.Segment) *Recorder {
	t.Helper()
	r := &Recorder{t: t}
	for _, segment := range segments {
		tap, err := segment.TimedTap(func(at time.Time, frame []byte) { r.add(entry{at: at, frame: slices.Clone(frame)}) })
		labtest.Check(t, err)
		r.taps = append(r.taps, tap)
	}
	return r
}

func (r *Recorder) add(e entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.entries) < maxFrames {
		r.entries = append(r.entries, e)
	}
}

// Starting is called just before `upf run`, with its flags but for those that name directories.
func (r *Recorder) Starting(host *lab.Host, flags []string) {
	if r == nil {
		return
	}
	if !slices.ContainsFunc(r.upfs, func(w watched) bool { return w.host == host }) {
		upf := r.describe(host)
		decoder, err := NewDecoder(upf, host)
		labtest.Check(r.t, err)
		r.upfs = append(r.upfs, watched{host, upf, decoder})
	}
	r.add(entry{at: time.Now(), host: host, event: Event{Kind: Start, Flags: slices.Clone(flags)}})
}

// Note records an event of a UPF's host, or with no host one of all UPFs. Drain and Mend are
// noted just before they are done, and the others once they have happened.
func (r *Recorder) Note(host *lab.Host, kind Kind) {
	if r != nil {
		r.add(entry{at: time.Now(), host: host, event: Event{Kind: kind}})
	}
}

// Sessions records how many a UPF has, at a moment when nothing is under way. Some end with no message.
func (r *Recorder) Sessions(host *lab.Host, count int) {
	if r != nil {
		r.add(entry{at: time.Now(), host: host, event: Event{Kind: Sessions, Count: count}})
	}
}

// Ended is called once an agent has ended on a signal.
func (r *Recorder) Ended(host *lab.Host, signal syscall.Signal) {
	if signal == syscall.SIGKILL {
		r.Note(host, Kill)
	} else {
		r.Note(host, Stop)
	}
}

// describe reads a host's set-up before a UPF has added to it.
func (r *Recorder) describe(host *lab.Host) *UPF {
	upf := &UPF{Name: host.Name}
	links, err := host.Netlink.LinkList()
	labtest.Check(r.t, err)
	for _, link := range links {
		if link.Type() != "veth" {
			continue
		}
		described := Link{Name: link.Attrs().Name, MTU: link.Attrs().MTU}
		addrs, err := host.Netlink.AddrList(link, netlink.FAMILY_ALL)
		labtest.Check(r.t, err)
		for _, addr := range addrs {
			if addr.IP.IsGlobalUnicast() {
				described.Addrs = append(described.Addrs, netip.MustParsePrefix(addr.IPNet.String()))
			}
		}
		upf.Links = append(upf.Links, described)
	}
	routes, err := host.Netlink.RouteList(nil, netlink.FAMILY_ALL)
	labtest.Check(r.t, err)
	for _, route := range routes {
		if route.Gw != nil {
			upf.Routes = append(upf.Routes, Route{netip.MustParsePrefix(route.Dst.String()), netip.MustParseAddr(route.Gw.String())})
		}
	}
	for _, key := range []string{"net/ipv4/ip_forward", "net/ipv6/conf/all/forwarding"} {
		labtest.Check(r.t, host.Do(func() error {
			value, err := os.ReadFile("/proc/sys/" + key)
			upf.Sysctls = append(upf.Sysctls, key+"="+strings.TrimSpace(string(value)))
			return err
		}))
	}
	return upf
}

// Save ends the recording and writes its file, unless the test has failed or was skipped.
func (r *Recorder) Save(path, smf string) {
	if r == nil || r.t.Failed() || r.t.Skipped() {
		return
	}
	r.t.Helper()
	missed := 0
	for _, tap := range r.taps {
		missed += tap.Missed()
		tap.Stop()
	}
	if missed > 0 || len(r.entries) == maxFrames {
		r.t.Fatalf("the scenario has too much traffic to record: keep it under %d frames, with no floods", maxFrames)
	}
	// Each segment has its own tap, so only the kernel's time stamps give the order.
	slices.SortStableFunc(r.entries, func(a, b entry) int { return a.at.Compare(b.at) })
	recording := Recording{SMF: smf}
	for _, w := range r.upfs {
		w.upf.Events = condense(r.eventsOf(w))
		recording.UPFs = append(recording.UPFs, *w.upf)
	}
	labtest.Check(r.t, os.MkdirAll(filepath.Dir(path), 0o755))
	labtest.Check(r.t, os.WriteFile(path, []byte(recording.String()), 0o644))
}

func (r *Recorder) eventsOf(w watched) (events []Event) {
	for _, e := range r.entries {
		if e.frame == nil {
			if e.host == nil || e.host == w.host {
				e.event.at = e.at
				events = append(events, e.event)
			}
			continue
		}
		event, err := w.decoder.Decode(e.frame)
		labtest.Check(r.t, err)
		if event != nil {
			event.at = e.at
			events = append(events, *event)
		}
	}
	return events
}
