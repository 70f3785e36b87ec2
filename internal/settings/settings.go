// Package settings fills in flags from the environment and a YAML file, and knows where each value is from.
// The variables and keys are derived from the flags' names. See docs/configuration.md.
package settings

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/pflag"

	"hopon/internal/cli"
	"hopon/internal/strictyaml"
)

const (
	// Prefix starts the name of every variable.
	Prefix = "HOPON_"
	// FileFlag names the file, and so is the one setting that the file cannot have.
	FileFlag = "config"

	maxFile = 256 << 10
)

// Settings are flags that the environment and the file can set too.
type Settings struct {
	flags *pflag.FlagSet
	given map[string][]given // by flag, for those that are not from the command line
}

// A given is a value, and its variable or its file and line.
type given struct{ text, place string }

// New takes the flags once all are declared, and adds FileFlag to them.
func New(flags *pflag.FlagSet) *Settings {
	flags.VisitAll(remember)
	flags.String(FileFlag, "", "YAML `file` whose keys are the flags of \"upf run\"")
	return &Settings{flags, map[string][]given{}}
}

// variable returns the name of a flag's environment variable.
func variable(flag string) string {
	return Prefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Load sets what the command line has not from the environment, and then the rest from the file.
func (s *Settings) Load(getenv func(string) string) error {
	for _, flag := range s.all() {
		if text := strings.TrimSpace(getenv(variable(flag.Name))); text != "" && !flag.Changed {
			if err := s.setFromVariable(flag, text); err != nil {
				return err
			}
		}
	}
	path := s.flags.Lookup(FileFlag).Value.String()
	if path == "" {
		return nil
	}
	data, err := readFile(path)
	if err != nil {
		return s.Locate(err)
	}
	return s.Read(path, data)
}

func (s *Settings) setFromVariable(flag *pflag.Flag, text string) error {
	texts := []string{text}
	if repeats(flag) {
		texts = strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	}
	for _, text := range texts {
		if err := s.set(flag, given{text, variable(flag.Name)}); err != nil {
			return fmt.Errorf("%s: %w", variable(flag.Name), err)
		}
	}
	return nil
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--%s needs a YAML file that this user can read: %w", FileFlag, err)
	}
	defer func() { _ = file.Close() }() // It was only read.
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err == nil && len(data) > maxFile {
		err = fmt.Errorf("%s is larger than %d KiB", path, maxFile>>10)
	}
	if err != nil {
		return nil, fmt.Errorf("--%s needs a YAML file of settings: %w", FileFlag, err)
	}
	return data, nil
}

// Read sets the flags that have no value yet from the contents of a file.
func (s *Settings) Read(file string, data []byte) error {
	keys, taken := map[string]bool{}, map[string]bool{}
	for _, flag := range s.all() {
		keys[flag.Name], taken[flag.Name] = repeats(flag), flag.Changed
	}
	delete(keys, FileFlag)
	values, err := strictyaml.DecodeFlat(file, data, keys)
	if err != nil {
		return err
	}
	for _, v := range values {
		if taken[v.Key] {
			continue
		}
		if err := s.set(s.flags.Lookup(v.Key), given{v.Value, fmt.Sprint(file, ":", v.Line)}); err != nil {
			return v.Wrap(err)
		}
	}
	return nil
}

func (s *Settings) set(flag *pflag.Flag, g given) error {
	// They would become part of a name or a path.
	if strings.IndexAny(g.text, "“”„‘’") == 0 {
		return fmt.Errorf("bad value %q: write straight quotes, or none", g.text)
	}
	if bad, ok := errors.AsType[*pflag.InvalidValueError](s.flags.Set(flag.Name, g.text)); ok {
		return fmt.Errorf("bad value %q: %s", g.text, cli.Remedy(bad))
	}
	s.given[flag.Name] = append(s.given[flag.Name], g)
	return nil
}

func (s *Settings) all() (flags []*pflag.Flag) {
	s.flags.VisitAll(func(flag *pflag.Flag) { flags = append(flags, flag) })
	return flags
}

var flagName = regexp.MustCompile(`--([a-z0-9-]+)`)

// Locate puts before an error the places that set the flags which it names.
func (s *Settings) Locate(err error) error {
	if err == nil {
		return nil
	}
	words := strings.FieldsFunc(err.Error(), func(r rune) bool { return strings.ContainsRune(` ",`, r) })
	isNamed := func(g given) bool { return slices.Contains(words, g.text) || slices.Contains(words, g.text+":") }
	var places []string
	for _, name := range flagName.FindAllStringSubmatch(err.Error(), -1) {
		values := s.given[name[1]]
		if slices.ContainsFunc(values, isNamed) {
			values = slices.DeleteFunc(slices.Clone(values), func(g given) bool { return !isNamed(g) })
		} else {
			values = values[:min(len(values), 1)]
		}
		for _, g := range values {
			if !slices.Contains(places, g.place) {
				places = append(places, g.place)
			}
		}
	}
	if places == nil {
		return err
	}
	return fmt.Errorf("%s: %w", strings.Join(places, ", "), err)
}

// Strays describes the variables that have the prefix and set nothing. They are no error,
// because Kubernetes makes such variables for a Service named hopon.
func (s *Settings) Strays(environ []string) (warnings []string) {
	var known []string
	for _, flag := range s.all() {
		known = append(known, strings.TrimPrefix(variable(flag.Name), Prefix))
	}
	for _, pair := range environ {
		name, _, _ := strings.Cut(pair, "=")
		if name, ours := strings.CutPrefix(name, Prefix); ours && !slices.Contains(known, name) {
			warning := fmt.Sprintf("the variable %q is no setting, and is ignored", Prefix+name)
			if nearest, ok := strictyaml.Nearest(name, known); ok {
				warning += fmt.Sprintf("; did you mean %s?", Prefix+nearest)
			}
			warnings = append(warnings, warning)
		}
	}
	return warnings
}
