package netns_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
)

func overwrite(t *testing.T, path string, at int, octets []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	_, err = file.WriteAt(octets, int64(at))
	check(t, err)
	check(t, file.Close())
}

func TestTornTailOfTheJournalIsIgnored(t *testing.T) {
	b := newBed(t)
	first := b.attach()
	_, before := b.lastSegment()
	second := b.attach()
	b.kill()
	// Half of a write like the last.
	path, written := b.lastSegment()
	overwrite(t, path, len(written), written[len(before):][:(len(written)-len(before))/2])

	b.takeOver(2)
	first.release()
	third := b.attach()
	b.kill()
	b.takeOver(2)
	b.expectListed(second, third)
	second.exchange(1, 1)
	third.exchange(1, 1)
}

// After a restart of other UPFs, UEs have no data until the whole core is restarted.
func TestDamagedStateGivesANewStampAndTheSMFCanStartOver(t *testing.T) {
	b := newBed(t)
	stale := filepath.Join(t.TempDir(), "journal")
	for _, damage := range []struct {
		name string
		do   func(segment string, written []byte)
	}{
		{"a changed octet", func(segment string, written []byte) {
			overwrite(t, segment, len(written)/2, []byte{^written[len(written)/2]})
		}},
		{"a cut in the last acknowledged change", func(segment string, written []byte) { check(t, os.Truncate(segment, int64(len(written)-1))) }},
		{"no journal", func(string, []byte) { check(t, os.RemoveAll(b.journalDir())) }},
		{"a restored copy", func(string, []byte) {
			check(t, os.RemoveAll(b.journalDir()))
			check(t, os.CopyFS(b.journalDir(), os.DirFS(stale)))
		}},
		{"no pins", func(string, []byte) { check(t, os.RemoveAll(b.pinDir)) }},
	} {
		t.Log("with", damage.name)
		first := b.attach()
		check(t, os.RemoveAll(stale))
		check(t, os.CopyFS(stale, os.DirFS(b.journalDir())))
		second := b.attach()
		b.kill()
		damage.do(b.lastSegment())

		b.startEmpty()
		b.expectGone(0, first, second)
		refused(t, second.tryToEstablish(second.Create()), ie.CauseNoEstablishedPFCPAssociation)
		b.smf.associate(n4Addr)
		first.establish().exchange(1, 1)
	}
	b.kill()
	b.takeOver(1)
}
