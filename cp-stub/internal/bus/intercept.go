package bus

import (
	"cmp"
	"slices"
)

type interception struct {
	link
	message string
	run     func()
}

// Intercept calls run once, when the next matching message has been sent but not yet handled. An empty to or
// message matches any. The function returned ends the wait, and reports whether no message matched.
func (b *Bus) Intercept(from, to, message string, run func()) (cancel func() (unused bool)) {
	i := &interception{link{from, to}, message, run}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.interceptions = append(b.interceptions, i)
	return func() bool { return b.takeInterception(func(other *interception) bool { return other == i }) != nil }
}

func (b *Bus) takeInterception(wanted func(*interception) bool) *interception {
	b.mu.Lock()
	defer b.mu.Unlock()
	at := slices.IndexFunc(b.interceptions, wanted)
	if at < 0 {
		return nil
	}
	i := b.interceptions[at]
	b.interceptions = slices.Delete(b.interceptions, at, at+1)
	return i
}

func (b *Bus) intercept(from, to, message string) {
	matches := func(i *interception) bool {
		return i.from == from && cmp.Or(i.to, to) == to && cmp.Or(i.message, message) == message
	}
	if i := b.takeInterception(matches); i != nil {
		i.run()
	}
}
