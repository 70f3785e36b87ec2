package transport

import (
	"testing"

	"hopon/pfcp/internal/clock"
)

func TestAFloodKeepsTheNewestAnswersInBoundedMemory(t *testing.T) {
	const perGeneration = generationSize / 2048
	var stored answers
	now, answer := clock.Now(), make([]byte, 2048-entrySize)
	for n := range uint32(5 * perGeneration) {
		stored.store(key{sequence: n}, answer, now)
		if _, ok := stored.find(key{sequence: n - min(n, perGeneration-1)}, now); !ok {
			t.Fatalf("after %d answers, one of the last %d is gone", n, perGeneration)
		}
		if held := len(stored.young) + len(stored.old); held > 2*perGeneration {
			t.Fatalf("%d answers are held", held)
		}
	}
}
