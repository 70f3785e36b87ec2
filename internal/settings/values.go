package settings

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// A function is a flag that a function reads. Unlike pflag's, it remembers what it was given.
type function struct {
	read    func(string) error
	texts   []string
	repeats bool
}

// List is like pflag's Func, for a flag that may repeat.
func List(read func(string) error) pflag.Value { return &function{read: read, repeats: true} }

func remember(flag *pflag.Flag) {
	if _, ok := flag.Value.(*function); !ok && flag.Value.Type() == "func" {
		flag.Value = &function{read: flag.Value.Set}
	}
}

func (f *function) Set(text string) error {
	if !f.repeats {
		f.texts = nil
	}
	f.texts = append(f.texts, text)
	return f.read(text)
}

func (f *function) String() string     { return strings.Join(f.texts, ",") }
func (f *function) Type() string       { return "func" }
func (f *function) GetSlice() []string { return f.texts }

type list interface{ GetSlice() []string }

func repeats(flag *pflag.Flag) bool {
	if f, ok := flag.Value.(*function); ok {
		return f.repeats
	}
	_, ok := flag.Value.(list)
	return ok
}

// YAML returns a file that has the same effect as all the sources together, with each value's source as a comment.
func (s *Settings) YAML() string {
	var b strings.Builder
	for _, flag := range s.all() {
		if !flag.Changed || flag.Name == FileFlag {
			continue
		}
		value, place := quote(flag.Value.String()), "--"+flag.Name
		if repeats(flag) {
			var items []string
			for _, item := range flag.Value.(list).GetSlice() {
				items = append(items, quote(item))
			}
			value = "[" + strings.Join(items, ", ") + "]"
		}
		if from := s.given[flag.Name]; from != nil {
			place = strings.Trim(strconv.Quote(from[0].place), `"`)
		}
		fmt.Fprintf(&b, "%s: %s  # %s\n", flag.Name, value, place)
	}
	return b.String()
}

var plain = regexp.MustCompile(`^[\w/][\w/.=-]*$`)

func quote(text string) string {
	if plain.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}
