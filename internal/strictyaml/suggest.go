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
	choices = slices.Sorted(slices.Values(choices))
	from := func(choice string) int { return distance(strings.ToLower(word), strings.ToLower(choice)) }
	nearest := slices.MinFunc(choices, func(a, b string) int { return from(a) - from(b) })
	if from(nearest) <= (len(word)+2)/3 {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "choose from " + strings.Join(choices, ", ")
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
