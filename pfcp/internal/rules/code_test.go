package rules

import (
	"testing"

	"hopon/internal/codec/codectest"
)

func TestTheJournalKeepsEveryField(t *testing.T) {
	codectest.RoundTrip(t, (*State).Code, func(s *State) { s.Session = nil })
}
