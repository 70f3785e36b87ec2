package smf

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync/atomic"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

// FailModification injects a fault into one Session Modification, after the given number of good ones. It will name
// a FAR that does not exist, so the refusal comes from the real UPF.
func (s *SMF) FailModification(after int32) { s.untilFault.Store(int64(after) + 1) }

// FailNextDeletion makes the next Session Deletion find its session gone, as after a restart of the UPF.
func (s *SMF) FailNextDeletion() { s.failDeletion.Store(true) }

// delete deletes a leg's PFCP session. After FailNextDeletion it does so twice, so that the UPF does not find the
// session the second time.
func (s *SMF) delete(ctx context.Context, c *session, l *leg) (smfclient.Message, error) {
	if s.failDeletion.Swap(false) {
		if response, err := l.n4.Delete(ctx); err != nil {
			return response, err
		}
	}
	return l.n4.Delete(ctx, s.reason(c, l.upf))
}

// injectFault returns the IEs of a leg's request. If the scenario wants that request refused, it adds a PDR whose
// FAR does not exist.
func (s *SMF) injectFault(l *leg, changes []*ie.IE) []*ie.IE {
	if f := l.upf.fault.Load(); f != nil && strings.Contains(s.summary(smfclient.Message{IEs: changes}), f.with) {
		f.injected.Add(1)
	} else if l.n4 == nil || s.untilFault.Add(-1) != 0 {
		return changes
	}
	return append(changes, smfclient.PDR{ID: math.MaxUint16, Source: smfclient.Core, FAR: math.MaxInt32}.Create())
}

// A fault makes one UPF refuse the requests whose details in the trace contain some text.
type fault struct {
	with     string
	injected atomic.Uint64
}

// Refuse injects a fault into each establishment and modification for a UPF whose details contain with. It does so
// until restore is called, which returns how many there were.
func (s *SMF) Refuse(upf, with string) (restore func() uint64, _ error) {
	f, u := &fault{with: with}, s.upf(upf)
	if !u.fault.CompareAndSwap(nil, f) {
		return nil, fmt.Errorf("%s is made to refuse already: remove the inner refuse", upf)
	}
	return func() uint64 {
		u.fault.Store(nil)
		return f.injected.Load()
	}, nil
}
