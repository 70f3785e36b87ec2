// Package cli is what the command lines of upf and cp-stub share: the version, errors and completion.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hopon/internal/strictyaml"
)

// version is set by the Makefile.
var version string

// Version is that of the release, or failing that what Go knows of the build.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return cmp.Or(version, info.Main.Version)
	}
	return version
}

// Prepare gives a root command, once it has all the others, --version, completion, and errors that say what to do.
// The caller prints them, with Describe.
func Prepare(root *cobra.Command) {
	root.SilenceUsage, root.SilenceErrors = true, true
	root.Version = Version()
	root.SetVersionTemplate(fmt.Sprintf("{{.Name}} {{.Version}} %s %s/%s\n", runtime.Version(), runtime.GOOS, runtime.GOARCH))
	root.SetFlagErrorFunc(explain)
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	for _, cmd := range append([]*cobra.Command{root}, root.Commands()...) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			complete(cmd, flag)
			if _, shared := flag.Value.(decimal); !shared && isInteger(flag) {
				flag.Value = decimal{flag.Value}
			}
		})
	}
}

// Describe spells out an error's control characters, which a file's name could otherwise send to a terminal.
func Describe(err error) string {
	var text strings.Builder
	for _, r := range err.Error() {
		if strconv.IsPrint(r) || r == '\n' || r == '\t' {
			text.WriteRune(r)
		} else {
			text.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return text.String()
}

// NoArguments is for a command that has only flags. Cobra would call the word an unknown command.
func NoArguments(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case args[0] == "true" || args[0] == "false":
		return fmt.Errorf("%q belongs to no flag: join it to its flag with =", args[0])
	}
	return fmt.Errorf("%q belongs to no flag, and this command has no other arguments: see `%s --help`", args[0], cmd.CommandPath())
}

func explain(cmd *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		err = fmt.Errorf("--%s: bad value %q: %s", bad.GetFlag().Name, bad.GetValue(), Remedy(bad))
	}
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() == "" {
		var names []string
		cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
		if nearest, ok := strictyaml.Nearest(unknown.GetSpecifiedName(), names); ok {
			return fmt.Errorf("%w: did you mean --%s? See `%s --help`", err, nearest, cmd.CommandPath())
		}
	}
	return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
}

var (
	leadingZero    = regexp.MustCompile(`^[+-]?0[\d_]`)
	errLeadingZero = errors.New("leave out the leading zero")
)

// A decimal is an integer flag that refuses a leading zero: pflag would take that as octal, and YAML 1.2 would not.
type decimal struct{ pflag.Value }

func (d decimal) Set(text string) error {
	if leadingZero.MatchString(text) {
		return errLeadingZero
	}
	return d.Value.Set(text)
}

func isInteger(flag *pflag.Flag) bool {
	return strings.HasPrefix(strings.TrimPrefix(flag.Value.Type(), "u"), "int")
}

// Remedy says what to give in place of a value. For its own types pflag only quotes Go's parsers.
func Remedy(bad *pflag.InvalidValueError) string {
	switch kind := bad.GetFlag().Value.Type(); {
	case errors.Is(bad, errLeadingZero):
	case kind == "bool":
		return "give true or false"
	case kind == "duration":
		return "give a duration with its unit, such as 200ms, 10s or 1h30m"
	case kind == "uint16":
		return "give a whole number from 0 to 65535"
	case kind == "uint32":
		return "give a whole number from 0 to 4294967295"
	case isInteger(bad.GetFlag()):
		return "give a whole number in digits, with no unit"
	}
	return bad.Unwrap().Error()
}
