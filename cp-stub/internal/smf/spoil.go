package smf

import (
	"context"
	"math"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

// Spoil makes one Session Modification, after some good ones, name a FAR that does not exist. So the UPF really refuses it.
func (s *SMF) Spoil(after int32) { s.untilSpoilt.Store(int64(after) + 1) }

// Forestall makes the next Session Deletion find its session gone, as after a restart of the UPF.
func (s *SMF) Forestall() { s.forestalled.Store(true) }

func (s *SMF) delete(ctx context.Context, c *session, l *leg) (smfclient.Message, error) {
	if s.forestalled.Swap(false) {
		if response, err := l.n4.Delete(ctx); err != nil {
			return response, err
		}
	}
	return l.n4.Delete(ctx, s.reason(c, l.upf))
}

func (s *SMF) spoilt(changes []*ie.IE) []*ie.IE {
	if s.untilSpoilt.Add(-1) != 0 {
		return changes
	}
	return append(changes, smfclient.FAR{ID: math.MaxInt32, Action: smfclient.Drop}.Update(false))
}
