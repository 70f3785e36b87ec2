// Package trace records a run's signalling in order: the messages of the bus, PFCP, and notable GTP-U such as End
// Markers. The step expect checks the record, and `cp-stub run` writes it as text or as a Mermaid diagram.
package trace

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"hopon/cp-stub/internal/clock"
)

// maxEntries bounds the record. Later messages are still shown, but cannot be checked.
const maxEntries = 1 << 20

// An Entry is one message.
type Entry struct {
	At       time.Duration
	From, To string
	Name     string
	Detail   string
	Notable  bool // it changes or proves the user plane, so it is shown by default
}

func (e Entry) String() string {
	text := fmt.Sprintf("%s → %s: %s", e.From, e.To, e.Name)
	if e.Detail != "" {
		text += " (" + e.Detail + ")"
	}
	return oneLine(text)
}

// A Trace is safe for concurrent use.
type Trace struct {
	clock  *clock.Clock
	show   func(Entry)
	pauses atomic.Int32

	mu      sync.Mutex
	names   map[string]bool
	entries []Entry
	grown   chan struct{}
}

// New returns an empty trace that passes each entry to show, in order.
func New(c *clock.Clock, show func(Entry)) *Trace {
	return &Trace{clock: c, show: show, names: map[string]bool{}, grown: make(chan struct{})}
}

// Declare adds to the names that entries may have, so that a misspelt expectation is caught.
func (t *Trace) Declare(names ...string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range names {
		t.names[name] = true
	}
}

// Names returns the declared names, sorted.
func (t *Trace) Names() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Sorted(maps.Keys(t.names))
}

// Pause records nothing until the result is called, for a step that causes millions of messages.
func (t *Trace) Pause() (resume func()) {
	t.pauses.Add(1)
	return func() { t.pauses.Add(-1) }
}

// Paused reports whether entries are being discarded, so that a caller need not build one.
func (t *Trace) Paused() bool { return t.pauses.Load() > 0 }

// Record stamps an entry with the time and adds it.
func (t *Trace) Record(e Entry) {
	if t.Paused() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	e.At = t.clock.Now()
	t.show(e)
	if len(t.entries) < maxEntries {
		t.entries = append(t.entries, e)
		close(t.grown)
		t.grown = make(chan struct{})
	}
}

// Since returns the entries from an index on, and a channel that closes when there are more.
func (t *Trace) Since(index int) ([]Entry, <-chan struct{}, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.entries) == maxEntries {
		return nil, nil, fmt.Errorf("the trace is full at %d messages: shorten the scenario", maxEntries)
	}
	return slices.Clip(t.entries[index:]), t.grown, nil
}

// Lines returns entries as indented lines, each with a line break before it.
func Lines(entries []Entry) string {
	var b strings.Builder
	for _, e := range entries {
		b.WriteString("\n    " + e.String())
	}
	return b.String()
}

// All returns the entries so far.
func (t *Trace) All() []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clip(t.entries)
}
