package datapath

import (
	"bytes"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// picture returns each session as the journal would have it, once no grace period is running.
func (r *rig) picture() map[journal.Key][]byte {
	done := make(chan struct{})
	r.mu.Lock()
	r.afterGrace(func() { r.afterGrace(func() { close(done) }) })
	r.mu.Unlock()
	<-done
	r.mu.Lock()
	defer r.mu.Unlock()
	all := map[journal.Key][]byte{}
	for _, seid := range slices.Collect(r.seids) {
		r.persist(r.find(seid), nil, nil)
	}
	r.batch.Each(func(k journal.Key, value []byte) { all[k] = bytes.Clone(value) })
	r.Keep(&r.batch)
	return all
}

// checkRestart requires that a new agent has all that the old one had.
func (r *rig) checkRestart() {
	r.t.Helper()
	before, stock := r.picture(), r.stock()
	r.restart()
	if after := r.picture(); !reflect.DeepEqual(after, before) || r.stock() != stock {
		r.t.Fatalf("it had %+v and\n%x\nand now has %+v and\n%x", stock, before, r.stock(), after)
	}
}

// killedAfterJournalling undoes all that a change does to the lookup entries, as if the agent had died before it.
func (r *rig) killedAfterJournalling(change func()) {
	r.stop()
	lookupEntries := slices.Clone(r.lookupEntries)
	change()
	copy(r.lookupEntries, lookupEntries)
}

func TestARestartFinishesTheChangeInFlight(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	uplink := fromGNB(gpdu(upTEID, up4.bytes()))
	passed := r.count(3, "n3", uplink)
	next := plain(func(s *session.Session) {
		s.URRs[0].ID, s.PDRs[0].URRs, s.PDRs[1].URRs, s.PDRs[0].Local.TEID = 2, []uint32{2}, []uint32{2}, upTEID+1
	})
	r.killedAfterJournalling(func() {
		check(t, r.Apply(session.Change{Session: next, Step: session.Step{FinalID: 7, Final: func([]session.Usage) {}}}))
	})
	passed += r.count(2, "n3", uplink)

	found := r.restart()
	if final := found.Finals[7]; passed != 5 || len(final) != 1 || final[0].URR != 1 || final[0].Uplink.Packets != 5 {
		t.Errorf("%d of 5 packets passed, and the removed URR ended with %+v", passed, final)
	}
	if r.passes("n3", uplink) || !r.passes("n3", fromGNB(gpdu(upTEID+1, up4.bytes()))) || !reflect.DeepEqual(r.Rules(1), next) {
		t.Errorf("the old rules still hold: %+v", r.Rules(1))
	}
	if again := r.restart().Finals; !reflect.DeepEqual(again[7][0].Uplink, found.Finals[7][0].Uplink) || r.Usage(1)[0].Uplink.Packets != 1 {
		t.Errorf("after another restart the final usage is %+v, and the new URR has %+v", again, r.Usage(1))
	}
}

func TestARestartFinishesARemovalAndFreesWhatWasNeverJournalled(t *testing.T) {
	r := newRig(t)
	empty, uplink := r.stock(), fromGNB(gpdu(upTEID, up4.bytes()))
	r.apply(plain())
	r.killedAfterJournalling(func() {
		r.Remove(1, session.Step{FinalID: 7, Final: func([]session.Usage) {}})
		// A second session gets as far as its keys.
		b := build{d: r.Datapath, target: new(installed), compiled: compiled{rules: plain(func(s *session.Session) {
			s.PDRs[0].Local.TEID, s.PDRs[0].UE = upTEID+1, session.UEAddress{V4: addr("10.99.0.1"), V6: prefix("fd99::/64")}
			s.PDRs[1].UE, s.PDRs[1].FramedRoutes = s.PDRs[0].UE, []netip.Prefix{prefix("10.98.0.0/24"), prefix("fd98::/48")}
		})}}
		check(t, b.compile())
	})
	passed := r.count(2, "n3", uplink)

	found := r.restart()
	if passed != 2 || found.Finals[7][0].Uplink.Packets != 2 || r.sessionCount() != 0 || r.passes("n3", uplink) {
		t.Errorf("%d of 2 packets passed, and the new agent found %+v and %v", passed, found.Finals, r.sessionCount())
	}
	var name bpfHashKey
	var locality uint32
	for names := r.objects.Names.Iterate(); names.Next(&name, &locality); {
		if name.Kind != uint16(bpfHashKeyKindHASH_LOCAL) {
			t.Errorf("the key %+v is left", name)
		}
	}
	if r.stock() != empty || r.objects.FramedRoutes.NextKey(nil, new(bpfRouteKey)) == nil {
		t.Errorf("it has %+v, or a framed route, and began with %+v", r.stock(), empty)
	}
}

func TestDownlinkThatFoundNoAgentIsHeldByTheNext(t *testing.T) {
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.FARs[1].Action, s.FARs[1].NotifyCP = session.Buffer, true }))
	r.stop()
	r.count(3, "n6", down1000)
	r.restart()
	if e := r.nextEvent(); e != (session.DataBuffered{SEID: 1, PDR: 2}) {
		t.Errorf("got %+v", e)
	}
	labtest.Eventually(t, "all three to be buffered", func() bool { return r.Traffic(1).Buffered == 3 && r.isQuiet() })
}

func TestAnotherLayoutIsRefused(t *testing.T) {
	for _, h := range []header{{Version: layoutVersion + 1, Fingerprint: 1}, {Version: layoutVersion, Fingerprint: 2}, {Version: 0, Fingerprint: 1}} {
		if h.checkLayout(1) == nil {
			t.Errorf("version %d with fingerprint %d passed", h.Version, h.Fingerprint)
		}
	}
}

// FuzzStored reads a session's entry back. What is accepted has cells of its own, and is written again as it was read.
func FuzzStored(f *testing.F) {
	r := newRig(f)
	key := journal.Key{Kind: journal.Installed, ID: 1}
	for _, s := range []*session.Session{plain(), plain(func(s *session.Session) { s.HopOn = &session.HopOn{Own: s.FARs[1].Tunnel, Candidates: offer(1, 2)} })} {
		r.apply(s)
		f.Add(r.picture()[key])
	}
	r.stop()
	f.Fuzz(func(t *testing.T, value []byte) {
		d := newDatapath(r.cfg)
		d.tables = r.tables
		if len(value) == 0 {
			return // that is a deletion
		}
		d.recovery.Installed.Put(key.ID, value)
		if _, err := d.readStored(make([]bool, len(d.lookupEntries))); err != nil {
			return
		}
		d.evicted.Put(key.ID, value) // if it has gone, restore took it out of the store
		first, err := d.unpack(key.ID, func(p peer) *peer { return d.peers[p.peerKey] })
		if err != nil {
			return
		}
		again := newStored()
		written := codec.Append(nil, func(c *codec.Codec) { first.code(c, nil) })
		check(t, codec.Read(written, func(c *codec.Codec) { again.code(c, func(p peer) *peer { return d.peers[p.peerKey] }) }))
		if !reflect.DeepEqual(again.rules, first.rules) || !slices.Equal(again.record, first.record) {
			t.Fatalf("read %+v, and then %+v", first.installed, again.installed)
		}
		for _, s := range again.record {
			d.freeCells.Give(s.first, s.count)
		}
		if peers := slices.Collect(maps.Values(d.peers)); int(d.freeCells.Free()) > len(d.cells)-counterSetCells-len(peers) {
			t.Fatal("it gave back more cells than it had taken")
		}
	})
}

func TestAMistypedDirectoryHarmsNothing(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	r.stop()
	check(t, r.Close())
	pins, state := r.cfg, r.cfg
	pins.PinDir, state.StateDir = pins.PinDir+"2", t.TempDir()
	for want, try := range map[string]func() error{
		"--pin-dir was":             func() error { return r.upf.Do(func() error { _, err := Open(pins); return err }) },
		"another --state-dir":       func() error { return r.upf.Do(func() error { _, err := Open(state); return err }) },
		"nothing was removed":       func() error { return r.upf.Do(func() error { return Unload(pins.StateDir, pins.PinDir) }) },
		"another network namespace": func() error { return r.dn.Do(func() error { _, err := Open(r.cfg); return err }) },
	} {
		if err := try(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	r.start(r.cfg)
	if r.Rules(1) == nil {
		t.Error("the session has gone")
	}
}

func TestAfterADrainOrAFailedWriteTheStampIsNew(t *testing.T) {
	r := newRig(t)
	since := r.Recover().Since
	for _, harm := range []func(*journal.Batch){
		func(b *journal.Batch) { b.Put(journal.Key{Kind: journal.Drained}, func(*codec.Codec) {}) },
		func(b *journal.Batch) { // The next segment cannot be begun.
			check(t, os.RemoveAll(filepath.Join(r.cfg.StateDir, journalDir)))
			b.Put(journal.Key{}, func(c *codec.Codec) { codec.Text(c, new(make([]byte, 5<<20))) })
		},
	} {
		r.apply(plain())
		var b journal.Batch
		harm(&b)
		r.Keep(&b)
		found := r.restart()
		if r.sessionCount() > 0 || !found.Since.After(since) {
			t.Errorf("it has %d sessions since %v, and had some since %v", r.sessionCount(), found.Since, since)
		}
		since = found.Since
	}
}
