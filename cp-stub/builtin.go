package main

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/cli"
	"hopon/internal/strictyaml"
)

// maxFile bounds a scenario file.
const maxFile = 4 << 20

//go:embed scenarios
var scenarios embed.FS

// A builtin is a file under scenarios/, at any depth. Its name is the file's, such as demo or H15.
type builtin struct {
	name string
	data []byte
}

func builtins() (all []builtin, err error) {
	err = fs.WalkDir(scenarios, ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := scenarios.ReadFile(file)
		all = append(all, builtin{strings.TrimSuffix(path.Base(file), ".yaml"), data})
		return err
	})
	return all, err
}

// source returns the text of the built-in scenario with that name, or else of that file.
func source(name string) ([]byte, error) {
	all, err := builtins()
	if err != nil {
		return nil, err
	}
	var names []string
	for _, b := range all {
		if strings.EqualFold(b.name, name) {
			return b.data, nil
		}
		names = append(names, b.name)
	}
	file, err := os.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is neither a file nor a built-in scenario; %s", name, strictyaml.Suggest(name, names))
	} else if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if len(data) > maxFile {
		err = fmt.Errorf("%s is larger than %d MiB: check that it is a scenario", name, maxFile>>20)
	}
	return data, errors.Join(err, file.Close())
}

func readScenario(name string) (*scenario.Scenario, error) {
	data, err := source(name)
	if err != nil {
		return nil, err
	}
	return scenario.Parse(name, data)
}

func oneScenario(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf(`name one scenario, as in "%s demo"; "cp-stub list" shows the built-in ones`, cmd.CommandPath())
	}
	return nil
}

// completeScenario offers the built-in scenarios. Where none matches, the shell offers files.
func completeScenario(_ *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
	all, err := builtins()
	if err != nil || len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	for _, b := range all {
		if strings.HasPrefix(b.name, typed) {
			names = append(names, b.name)
		}
	}
	return names, cobra.ShellCompDirectiveDefault
}

func listCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the built-in scenarios",
		Example: "  cp-stub list | grep -i handover",
		Args:    cli.NoArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			all, err := builtins()
			if err != nil {
				return err
			}
			table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			for _, b := range all {
				s, err := scenario.Parse(b.name, b.data)
				if err != nil {
					return err
				}
				_, _ = fmt.Fprintf(table, "%s\t%s\n", b.name, s.Description) // Flush does the writing.
			}
			return table.Flush()
		},
	}
}

func showCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "show SCENARIO",
		Short:             "Print a scenario, to copy and edit",
		Example:           "  cp-stub show handover > mine.yaml",
		Args:              oneScenario,
		ValidArgsFunction: completeScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			data, err := source(args[0])
			if err == nil {
				_, err = cmd.OutOrStdout().Write(data)
			}
			return err
		},
	}
}
