package wire

import (
	"strings"
	"testing"
	"time"
)

func TestNameInEitherEncoding(t *testing.T) {
	for value, want := range map[string]string{
		"\x08internet":            "internet",
		"\x04core\x03oai\x03org":  "core.oai.org",
		"\x03smf\x00":             "smf",
		"internet":                "internet",
		"\x00":                    "", // free5GC of 2020
		"":                        "",
		"a\nb\x1b":                "a?b?",
		strings.Repeat("5g", 30):  strings.Repeat("5g", 30), // its first character is a possible label length
		strings.Repeat("x", 1000): strings.Repeat("x", maxName),
	} {
		if got := Name([]byte(value)); got != want {
			t.Errorf("Name(%q) = %q, want %q", value, got, want)
		}
	}
}

func TestStampsWrapIn2036(t *testing.T) {
	before, after := time.Date(2036, 2, 7, 6, 28, 15, 0, time.UTC), time.Date(2036, 2, 7, 6, 28, 17, 0, time.UTC)
	early, late := StampOf(before), StampOf(after)
	if early != 1<<32-1 || late != 1 || !late.After(early) || early.After(late) || !late.Time(before).Equal(after) {
		t.Errorf("stamps %d and %d, the later read as %v", early, late, late.Time(before))
	}
}
