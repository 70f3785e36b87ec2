package session

import (
	"testing"

	"hopon/internal/codec/codectest"
)

func TestTheJournalKeepsEveryField(t *testing.T) {
	codectest.RoundTrip(t, (*Usage).Code, func(*Usage) {})
	codectest.RoundTrip(t, (*Session).Code, func(s *Session) {
		for i := range s.PDRs {
			s.PDRs[i].FAR = s.FARs[i].ID
		}
	})
}
