package netns_test

import (
	"fmt"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
	"golang.org/x/sys/unix"

	"hopon/internal/lab/labtest"
)

const (
	mebibyte = 1 << 20
	// journalReserve is what the journal may take besides twice its live data.
	journalReserve = 32 * mebibyte
)

var roomForBulk = []string{"--session-memory", "65536"}

// planBulky returns a session that takes much of the journal.
func (b *bed) planBulky() *ue {
	u := b.plan()
	for n := range uint16(30) {
		up, down := u.addFlow(10+2*n, "")
		up.Filters = nil
		for port := range uint16(4) {
			up.Filters = append(up.Filters, fmt.Sprintf("permit out 17 from 2001:db8:e::1 %d to assigned", otherPort+4*n+port))
		}
		down.Filters = up.Filters
	}
	return u
}

// rewrite has the UPF journal at least that many octets, and none of them new live data.
func (u *ue) rewrite(octets, each int) {
	u.t.Helper()
	for range octets/each + 1 {
		u.QERs[0].UplinkKbps = 1e6 + u.QERs[0].UplinkKbps%2 + 1
		u.update()
	}
}

// weigh returns the octets of the journal that a change of a session takes. The journal must be new.
func (u *ue) weigh() int {
	u.t.Helper()
	_, before := u.bed.lastSegment()
	u.rewrite(0, 1)
	_, after := u.bed.lastSegment()
	return len(after) - len(before)
}

// resizeDisk changes the tmpfs that holds the state directory, and nothing else.
func (b *bed) resizeDisk(free int) {
	b.t.Helper()
	var disk unix.Statfs_t
	check(b.t, unix.Statfs(b.stateDir, &disk))
	fd, err := unix.Fspick(unix.AT_FDCWD, filepath.Dir(b.stateDir), unix.FSPICK_CLOEXEC)
	check(b.t, err)
	defer func() { check(b.t, unix.Close(fd)) }()
	check(b.t, unix.FsconfigSetString(fd, "size", strconv.Itoa(int(disk.Blocks-disk.Bfree)*int(disk.Bsize)+free)))
	check(b.t, unix.FsconfigReconfigure(fd))
}

func TestFullDiskRefusesOnlyNewSessions(t *testing.T) {
	b := wireBed(unrecorded(t))
	b.start(roomForBulk...)
	ues := []*ue{b.planBulky().establish()}
	weight := ues[0].weigh()
	b.resizeDisk(0)
	disk, extra := b.journalSize(), b.planBulky()
	err := extra.tryToEstablish(extra.Create())
	for ; err == nil; err = extra.tryToEstablish(extra.Create()) {
		ues, extra = append(ues, extra), b.planBulky()
	}
	refused(t, err, ie.CauseNoResourcesAvailable)
	b.awaitLog("no space left")

	changed := ues[1]
	changed.rewrite(disk, weight)
	changed.QERs[0].DownlinkClosed = true
	changed.update()
	ues[0].release()
	b.kill()
	b.takeOver(len(ues)-1, roomForBulk...)
	b.expectListed(ues[1:]...)
	b.n6.send(changed.down())
	ues[2].exchange(1, 1)

	b.resizeDisk(journalReserve)
	extra.establish().exchange(1, 1)
	b.planBulky().establish().exchange(1, 1)
}

func TestJournalFollowsTheLiveSessions(t *testing.T) {
	b := wireBed(unrecorded(t))
	b.start(roomForBulk...)
	kept := b.planBulky().establish()
	weight := kept.weigh()
	expectBounded := func(sessions int) {
		t.Helper()
		most := 2*sessions*weight + journalReserve
		settle(func() bool { return b.journalSize() <= most })
		if b.journalSize() > most {
			t.Fatalf("the journal takes %d octets for %d sessions of %d, want at most %d", b.journalSize(), sessions, weight, most)
		}
	}
	var crowd []*ue
	for range 6 * mebibyte / weight {
		crowd = append(crowd, b.planBulky().establish())
	}
	crowd[0].rewrite(journalReserve+12*mebibyte, weight)
	expectBounded(1 + len(crowd))
	full := b.journalSize()
	for _, u := range crowd {
		u.release()
	}
	expectBounded(1)
	labtest.Eventually(t, "the journal to shrink", func() bool { return b.journalSize() < full })
	// Its one entry was moved each time that its segment was freed.
	b.kill()
	b.takeOver(1, roomForBulk...)
	kept.exchange(1, 1)
}
