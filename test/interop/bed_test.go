package interop_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

var (
	addr  = netip.MustParseAddr
	check = labtest.Check

	// These are the guides' addresses. The first UPF has .1 on each network, the second .11 and the third .21.
	smfN4Addr   = addr("10.4.0.2")
	gnbAddrs    = []netip.Addr{addr("10.3.0.2"), addr("10.3.0.3")}
	routerAddr  = addr("10.6.0.2")
	routerAddr6 = addr("fd00:6::2")
)

// patience bounds a wait. It is longer than any SMF takes to give up on a UPF and associate again.
const patience = 60 * time.Second

// A bed is the lab of one scenario. Each of its three networks is a switch, and N9 shares N3's.
//
//	          cp: the SMF, and on its loopback the stand-ins
//	           | eth0
//	ran ----- upf ----- dn
//	     eth1     eth2
type bed struct {
	t      *testing.T
	core   *core
	plan   plan
	guide  guide
	driver driver
	dir    string // for the SMF's files

	lab         *lab.Lab
	cp, ran, dn *lab.Host
	n3, n4, n6  *lab.Segment

	upfs    []*upf
	gnbs    []*gnb
	network *network
	sbi     *sbi

	recorder *recording.Recorder // nil unless RECORD is set

	smf          *lab.Process
	smfBinary    string
	smfArguments []string

	ues sync.Map // each *ue by its SUPI, for the stand-ins' handlers
}

// newBed returns a lab in which the SMF is associated with every UPF.
func newBed(t *testing.T, c *core, binary string, s scenario) *bed {
	b := &bed{t: t, core: c, plan: s.plan, guide: readGuide(t, c.name), dir: t.TempDir(), lab: labtest.New(t), smfBinary: binary}
	b.wire()
	b.captureN4()
	b.startRecording()
	b.sbi = newSBI(b)
	b.serveAMF()
	b.driver = c.newDriver(b)
	b.smfArguments = b.driver.configure()
	for _, u := range b.upfs {
		u.start()
	}
	b.startSMF()
	return b
}

// wireOneMachine returns a lab whose first UPF shares its host with the SMF and one gNB, all on
// loopback. No program runs yet, and there is no driver.
func wireOneMachine(t *testing.T, c *core, p plan, upfAddr string) *bed {
	binary := c.binary(t)
	b := &bed{t: t, core: c, plan: p, guide: readGuide(t, c.name), dir: t.TempDir(), lab: labtest.New(t), smfBinary: binary}
	b.wire()
	machine := b.upfs[0]
	machine.n3Addr = addr(upfAddr)
	machine.n4Addr = addr(upfAddr)
	b.cp = machine.host
	b.ran = machine.host
	b.gnbs = []*gnb{newGNB(b, addr("127.0.0.1"), 1)}
	b.sbi = newSBI(b)
	b.serveAMF()
	return b
}

func (b *bed) wire() {
	b.cp = labtest.Host(b.t, b.lab, "cp")
	b.ran = labtest.Host(b.t, b.lab, "ran")
	b.dn = labtest.Host(b.t, b.lab, "dn")
	var err error
	b.n4, err = b.lab.Segment("n4", labtest.Port(b.cp, "eth0", smfN4Addr.String()+"/24"))
	check(b.t, err)
	b.n3, err = b.lab.Segment("n3", labtest.Port(b.ran, "eth0", gnbAddrs[0].String()+"/24", gnbAddrs[1].String()+"/24"))
	check(b.t, err)
	b.n6, err = b.lab.Segment("n6", labtest.Port(b.dn, "eth0", routerAddr.String()+"/24", routerAddr6.String()+"/64"))
	check(b.t, err)
	for i := range max(1, b.plan.upfs) {
		b.upfs = append(b.upfs, newUPF(b, i))
	}
	for i, a := range gnbAddrs {
		b.gnbs = append(b.gnbs, newGNB(b, a, uint32(i+1)))
	}
	b.network = newNetwork(b)
}

// writeFile writes one of the SMF's files, and returns its path.
func (b *bed) writeFile(name, text string) (path string) {
	b.t.Helper()
	path = filepath.Join(b.dir, name)
	check(b.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// startSMF returns once the SMF serves its SBI, and is associated with every UPF that runs.
func (b *bed) startSMF() {
	b.t.Helper()
	process, err := b.cp.Start("env", slices.Concat(b.core.environment, []string{b.smfBinary}, b.smfArguments)...)
	check(b.t, err)
	b.smf = process
	b.t.Cleanup(func() {
		if b.smf == process && hasEnded(process) {
			b.t.Errorf("the SMF ended by itself: %v", process.Wait())
		}
		// An orderly end would only wait for stand-ins and UPFs that are about to go.
		process.Signal(syscall.SIGKILL)
		b.keepLog("the SMF", process)
	})
	running := 0
	for _, u := range b.upfs {
		if u.process != nil {
			running++
		}
	}
	b.awaitAssociations(running - b.plan.spareUPFs)
	b.eventually("the SMF to serve its SBI", func() bool {
		conn, err := b.cp.DialTCP(b.t.Context(), smfSBIAddr)
		return err == nil && conn.Close() == nil
	})
}

// killSMF ends the SMF without a word to its peers, as a crash does.
func (b *bed) killSMF() {
	b.smf.Signal(syscall.SIGKILL)
	<-b.smf.Done()
	b.smf = nil
}

// associations returns how many associations this run of the SMF has completed.
func (b *bed) associations() int { return strings.Count(b.smf.Output(), b.core.associatedLine) }

func (b *bed) awaitAssociations(count int) {
	b.t.Helper()
	b.eventually(fmt.Sprintf("the SMF's association number %d", count), func() bool { return b.associations() >= count })
}

func (b *bed) awaitSMFLog(words string) {
	b.t.Helper()
	b.eventually(fmt.Sprintf("%q in the SMF's log", words), func() bool { return strings.Contains(b.smf.Output(), words) })
}

// cutN4 loses every frame between the SMF and the UPFs, until mendN4.
func (b *bed) cutN4() {
	check(b.t, b.n4.SetForwarding(false))
	b.recorder.Note(nil, recording.Cut)
}

func (b *bed) mendN4() {
	b.recorder.Note(nil, recording.Mend)
	check(b.t, b.n4.SetForwarding(true))
}

// captureN4 leaves a capture behind if the scenario fails, which tells the UPF's faults from the SMF's.
func (b *bed) captureN4() {
	file, err := os.CreateTemp("", "hopon-n4-*.pcap")
	check(b.t, err)
	check(b.t, file.Close())
	capture, err := b.cp.Capture("eth0", file.Name())
	check(b.t, err)
	b.t.Cleanup(func() {
		check(b.t, capture.Stop())
		if b.t.Failed() {
			b.t.Logf("N4 is in %s", file.Name())
			return
		}
		check(b.t, os.Remove(file.Name()))
	})
}

// keepLog shows a program's log if the scenario has failed, or if SHOW_LOGS is set.
func (b *bed) keepLog(whose string, process *lab.Process) {
	if b.t.Failed() || os.Getenv("SHOW_LOGS") != "" {
		b.t.Logf("the log of %s:\n%s", whose, process.Output())
	}
}

// expectNoStrays checks that nothing has come out of a UPF that the scenario did not expect.
func (b *bed) expectNoStrays() {
	b.t.Helper()
	for _, g := range b.gnbs {
		g.expectNoStrays()
	}
	b.network.expectNoStrays()
}

// expectNoRefusals catches what an SMF passes over in silence.
func (b *bed) expectNoRefusals() {
	b.t.Helper()
	for _, u := range b.upfs {
		if u.process != nil && !b.plan.refusals && u.metric("hopon_pfcp_refusals_total") > 0 {
			b.t.Errorf("%s has refused a request: see its log", u.host.Name)
		}
	}
}

// awaitTime waits for a timer that is part of the scenario.
func (b *bed) awaitTime(then time.Time) { time.Sleep(time.Until(then)) }

// settle polls until done holds, the SMF has crashed or patience has run out.
func (b *bed) settle(done func() bool) (held bool) {
	for start := time.Now(); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > patience || b.smf != nil && hasEnded(b.smf) {
			return false
		}
	}
	return true
}

func (b *bed) eventually(what string, done func() bool) {
	b.t.Helper()
	if !b.settle(done) {
		b.t.Fatalf("waited in vain for %s", what)
	}
}

// await waits for a value, and tells what it saw instead.
func await[T comparable](b *bed, what string, read func() T, want T) {
	b.t.Helper()
	if !b.settle(func() bool { return read() == want }) {
		b.t.Fatalf("%s is %+v, want %+v", what, read(), want)
	}
}

// next waits for something that a stand-in has received.
func next[T any](t testing.TB, what string, from <-chan T) (received T) {
	t.Helper()
	select {
	case received = <-from:
	case <-time.After(labtest.Patience):
		t.Fatalf("waited %v for %s", labtest.Patience, what)
	}
	return received
}

func hasEnded(p *lab.Process) bool {
	select {
	case <-p.Done():
		return true
	default:
		return false
	}
}
