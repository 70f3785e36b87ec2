package strictyaml

import (
	"fmt"
	"slices"
	"strings"
)

// Suggest says what to write in place of an unknown word: the nearest choice, or else all of them.
func Suggest(word string, choices []string) string {
	if len(choices) == 0 {
		return "there is none to choose from"
	}
	if nearest, ok := Nearest(word, choices); ok {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "choose from " + strings.Join(slices.Sorted(slices.Values(choices)), ", ")
}

// Nearest returns the choice that a word is most like, if it could be a slip for one.
func Nearest(word string, choices []string) (nearest string, ok bool) {
	least := (len(word)+2)/3 + 1
	for _, choice := range slices.Sorted(slices.Values(choices)) {
		if d := distance(strings.ToLower(word), strings.ToLower(choice)); d < least {
			nearest, least, ok = choice, d, true
		}
	}
	return nearest, ok
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
