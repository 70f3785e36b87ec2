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

// FailModification makes one Session Modification, after some good ones, name a FAR that does not exist. So the UPF really refuses it.
func (s *SMF) FailModification(after int32) { s.untilFault.Store(int64(after) + 1) }

// FailNextDeletion makes the next Session Deletion find its session gone, as after a restart of the UPF.
func (s *SMF) FailNextDeletion() { s.failDeletion.Store(true) }

func (s *SMF) delete(ctx context.Context, c *session, l *leg) (smfclient.Message, error) {
	if s.failDeletion.Swap(false) {
		if response, err := l.n4.Delete(ctx); err != nil {
			return response, err
		}
	}
	return l.n4.Delete(ctx, s.reason(c, l.upf))
}

// injectFault returns a leg's changes, with a PDR whose FAR does not exist if they are to be refused.
func (s *SMF) injectFault(l *leg, changes []*ie.IE) []*ie.IE {
	if f := l.upf.fault.Load(); f != nil && strings.Contains(s.summary(smfclient.Message{IEs: changes}), f.with) {
		f.injected.Add(1)
	} else if l.n4 == nil || s.untilFault.Add(-1) != 0 {
		return changes
	}
	return append(changes, smfclient.PDR{ID: math.MaxUint16, Source: smfclient.Core, FAR: math.MaxInt32}.Create())
}

// A fault spoils the requests to one UPF whose details in the trace hold some text.
type fault struct {
	with     string
	injected atomic.Uint64
}

// Refuse spoils such establishments and modifications until restore, which says how many there were.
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
