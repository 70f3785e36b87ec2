// Package cli is what the command lines of upf and cp-stub share: the version, and errors in flags.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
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

// Prepare gives a root command --version, and errors that say what to do. The caller prints them.
func Prepare(root *cobra.Command) {
	root.SilenceUsage, root.SilenceErrors = true, true
	root.Version = Version()
	root.SetVersionTemplate(fmt.Sprintf("{{.Name}} {{.Version}} %s %s/%s\n", runtime.Version(), runtime.GOOS, runtime.GOARCH))
	root.SetFlagErrorFunc(explain)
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

// IsInteger reports whether a flag is of one of pflag's integer types.
func IsInteger(flag *pflag.Flag) bool {
	return strings.HasPrefix(strings.TrimPrefix(flag.Value.Type(), "u"), "int")
}

// Remedy says what to give in place of a value. For its own types pflag only quotes Go's parsers.
func Remedy(bad *pflag.InvalidValueError) string {
	switch kind := bad.GetFlag().Value.Type(); {
	case kind == "bool":
		return "give true or false"
	case kind == "duration":
		return "give a duration with its unit, such as 200ms, 10s or 1h30m"
	case kind == "uint16":
		return "give a whole number from 0 to 65535"
	case IsInteger(bad.GetFlag()):
		return "give a whole number in digits, with no unit"
	}
	return bad.Unwrap().Error()
}
