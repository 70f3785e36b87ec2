package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

var (
	codeBlock  = regexp.MustCompile("(?ms)^ *```.*?\n(.*?)^ *```")
	inlineCode = regexp.MustCompile("`([^`]+)`")
	// invocation finds upf at the start of a command, or behind what runs it, up to the end of that command.
	invocation = regexp.MustCompile(`(?m)(?:^|\$\(|[|;&] |\bsudo | -- |\bexec \S+ )\s*(?:\$ )?(?:[A-Z_0-9]+=\S* )*(?:\S*bin/|\./)?upf ((?:'[^'\n]*'|"[^"\n]*"|[^|;&#<>)\n])*)`)
	shellWord  = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|\S)+`)
	// placeholder matches a value that the reader or the shell supplies, such as SEID or $ue.
	placeholder = regexp.MustCompile(`^[A-Z][A-Z0-9_-]*$|\$`)
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// manual returns the text of each page, by its path.
func manual(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{}
	for _, pattern := range []string{"../../*.md", "../../docs/*.md", "../../docs/*/*.md"} {
		paths, _ := filepath.Glob(pattern) // It fails only for a bad pattern.
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			pages[path] = string(text)
		}
	}
	if pages["../../README.md"] == "" || pages["../../docs/running.md"] == "" || pages["../../docs/cp-stub/README.md"] == "" {
		t.Fatal("the manual was not found")
	}
	return pages
}

// commandFaults describes each command line of a page that upf would not understand.
func commandFaults(page string) (faults []string) {
	examine := func(code string, whole bool) {
		for _, found := range invocation.FindAllStringSubmatch(strings.ReplaceAll(code, "\\\n", " "), -1) {
			if err := understand(found[1], whole); err != nil {
				faults = append(faults, fmt.Sprintf("upf %s: %v", found[1], err))
			}
		}
	}
	for _, block := range codeBlock.FindAllStringSubmatch(page, -1) {
		examine(block[1], true)
	}
	for _, code := range inlineCode.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		examine(code[1], false)
	}
	return faults
}

// understand parses a command line and runs nothing. A sentence may name a command or a flag
// without its arguments, so only a whole line must have them.
func understand(line string, whole bool) error {
	var words []string
	for _, word := range shellWord.FindAllString(line, -1) {
		if word != "..." && word != "…" {
			words = append(words, strings.Trim(word, `'"`))
		}
	}
	if len(words) > 0 && words[0] == "COMMAND" {
		return nil
	}
	root := rootCommand()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	cmd, words, err := root.Find(words)
	if err != nil {
		return err
	}
	cmd.InitDefaultHelpFlag()
	flags := cmd.Flags()
	err = flags.ParseAll(words, func(flag *pflag.Flag, value string) error {
		if placeholder.MatchString(value) {
			return nil
		}
		return flags.Set(flag.Name, value)
	})
	if _, bare := errors.AsType[*pflag.ValueRequiredError](err); err != nil && (whole || !bare) {
		return err
	}
	if flags.Changed("help") || !whole && flags.NArg() == 0 {
		return nil
	}
	if !cmd.Runnable() && flags.NArg() > 0 {
		return fmt.Errorf("unknown command %q", flags.Arg(0))
	}
	return cmd.ValidateArgs(flags.Args())
}

// linkFaults describes each relative link of a page that leads nowhere.
func linkFaults(path string, pages map[string]string) (faults []string) {
	prose := inlineCode.ReplaceAllString(codeBlock.ReplaceAllString(pages[path], ""), "")
	for _, found := range link.FindAllStringSubmatch(prose, -1) {
		if strings.Contains(found[1], "://") {
			continue
		}
		file, anchor, _ := strings.Cut(found[1], "#")
		target := path
		if file != "" {
			target = filepath.Join(filepath.Dir(path), file)
		}
		if _, err := os.Stat(target); err != nil {
			faults = append(faults, found[1]+": no such file")
		} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
			faults = append(faults, found[1]+": no such heading")
		}
	}
	return faults
}

// anchors names a page's headings as GitHub does.
func anchors(page string) (all []string) {
	for _, found := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(found[1]), ""), " ", "-"))
	}
	return all
}

func TestTheManualsCommandsParseAndItsLinksResolve(t *testing.T) {
	pages := manual(t)
	for path, page := range pages {
		for _, fault := range append(commandFaults(page), linkFaults(path, pages)...) {
			t.Errorf("%s: %s", path, fault)
		}
	}
}

func TestMistakesInAPageAreFound(t *testing.T) {
	const path = "../../docs/running.md"
	for mistake, want := range map[string]string{
		"Run `upf sesions`.":  "unknown command",
		"Run `upf run --n5`.": "unknown flag",
		"```\n$ sudo bin/upf run --n4 ::1 \\\n  --n5 x\n```":      "unknown flag",
		"```sh\nHOPON_N3=eth1 upf run --n4 10.4.0.999 # why\n```": "give an IP address",
		"```\nupf run --n4\n```":                                  "needs an argument",
		"```\nkubectl exec pod -- upf drain now | less\n```":      "now",
		"See [this](nowhere.md).":                                 "no such file",
		"# A `b`, c\n[This](#a-b-c), and [this](#a-b).":           "no such heading",
	} {
		faults := append(commandFaults(mistake), linkFaults(path, map[string]string{path: mistake})...)
		if len(faults) != 1 || !strings.Contains(faults[0], want) {
			t.Errorf("%q has the faults %q, want one with %q", mistake, faults, want)
		}
	}
}
