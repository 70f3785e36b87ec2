package netns_test

import (
	"testing"
)

func TestRandomRequestsWithKillsInBetweenAgreeWithAModel(t *testing.T) {
	const lives, steps = 6, 40
	b := wireBed(unrecorded(t))
	m := b.newModel(12)
	m.buffering = true
	for life := range lives {
		for range steps {
			m.step()
		}
		if life%3 == 1 {
			m.endAssociation(life%2 == 0)
		}
		b.kill()
		m.agentDied()
		b.takeOver(len(m.sessions()))
		m.verify()
	}
	m.finish()
}
