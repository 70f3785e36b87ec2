package datapath

import (
	"runtime"

	"hopon/internal/observe"
)

// counterScanStep is how many lookup entries are read between two chances for N4 to have the lock.
const counterScanStep = 256

// A counterScan follows the records as packets do, which is far quicker than reading the sessions that they came from.
type counterScan struct {
	d      *Datapath
	seen   []uint64 // a bit for each counter set, since many ways may lead to one
	bySlot []observe.Counts
}

// Census returns what the present counter sets of every session have counted, by slot. Any goroutine may call it.
func (d *Datapath) Census() []observe.Counts {
	c := counterScan{d, make([]uint64, len(d.cells)/64+1), make([]observe.Counts, d.cfg.slots())}
	c.readEntries(0, d.layout.firstPeer)
	c.readEntries(d.layout.firstOverflow, d.layout.firstOverflow+d.layout.overflow)
	return c.bySlot
}

// SEIDAt names the session in a slot of the Census, or returns zero.
func (d *Datapath) SEIDAt(slot int) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.at(uint32(slot)); s != nil && !s.gone {
		return s.rules.SEID
	}
	return 0
}

func (c *counterScan) readEntries(from, to uint32) {
	for ; from < to; from += counterScanStep {
		found := false
		c.d.mu.Lock()
		for index := from; index < min(from+counterScanStep, to); index++ {
			if _, cell := c.d.lookupEntry(index); cell != 0 {
				c.readDefaultPDR(cell)
				found = true
			}
		}
		c.d.mu.Unlock()
		if found {
			runtime.Gosched() // or the lock would be ours again before a waiter has woken
		}
	}
}

func (c *counterScan) readDefaultPDR(cell uint32) {
	defaultPDR := view[bpfCompiledPdr](c.d.tables, cell)
	c.readPDR(defaultPDR)
	prefilters := uint32(defaultPDR.PrefilterCount &^ byUEPort)
	for i, pattern := range viewRun[bpfPattern](c.d.tables, defaultPDR.Index+1, int(prefilters)*len(bpfPrefilter{}.Patterns)) {
		if matchable := pattern.Value&^pattern.Mask == 0; matchable { // the others only fill the last prefilter
			c.readPDR(view[bpfCompiledPdr](c.d.tables, cell+view[bpfFilter](c.d.tables, defaultPDR.Index+1+prefilters+uint32(i)).PdrOffset))
		}
	}
}

func (c *counterScan) readPDR(a *bpfCompiledPdr) {
	word, bit := &c.seen[a.CounterSet/64], uint64(1)<<(a.CounterSet%64)
	if a.CounterSet == 0 || *word&bit != 0 {
		return
	}
	*word |= bit
	counts, r := &c.bySlot[a.Session], c.d.read(&counterSet{cell: a.CounterSet})
	counts.Dropped = counts.Dropped.Add(r.lost)
	if a.Flags&uint8(bpfPdrFlagFLAG_UPLINK) != 0 {
		counts.Uplink = counts.Uplink.Add(r.passed)
	} else {
		counts.Downlink = counts.Downlink.Add(r.passed)
	}
	if a.Kind == uint8(bpfActionKindACTION_DROP) {
		return // its RefCount is a reason
	}
	for _, ref := range viewRun[bpfRuleRef](c.d.tables, a.Refs, int(a.RefCount)) {
		if ref.QuotaAction != 0 {
			c.readPDR(view[bpfCompiledPdr](c.d.tables, ref.QuotaAction))
		}
	}
}
