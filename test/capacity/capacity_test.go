package main

import (
	"testing"

	"hopon/internal/lab/labtest"
)

// The figures are not judged here. The run fails by itself on a refusal, a lost packet or wrong usage.
func TestSessionsForwardBeforeAndAfterARestart(t *testing.T) {
	p := plan{upf: labtest.UPF(t), sessions: 2500, baseline: 200, rounds: 2}
	labtest.Check(t, p.run(t.Context(), t.Output()))
}
