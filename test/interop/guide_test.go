package interop_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A guide is the page of the manual for one SMF. The labs take their commands from it, so that
// what it prints is what is tested.
type guide struct {
	t          testing.TB
	path, text string
}

func readGuide(t testing.TB, name string) guide {
	t.Helper()
	path := "../../docs/" + name + ".md"
	text, err := os.ReadFile(path)
	check(t, err)
	return guide{t, path, string(text)}
}

var runCommand = regexp.MustCompile(`(?m)^(?:sudo )?upf run (.*)$`)

// flags returns those of the guide's first `upf run` command that has the word.
func (g guide) flags(word string) []string {
	g.t.Helper()
	for _, command := range runCommand.FindAllStringSubmatch(strings.ReplaceAll(g.text, "\\\n", " "), -1) {
		if flags := strings.Fields(command[1]); slices.Contains(flags, word) {
			return flags
		}
	}
	g.t.Fatalf("%s has no `upf run` command with %s", g.path, word)
	return nil
}

var codeBlock = regexp.MustCompile("(?ms)^```\\w*\n(.*?)^```")

// block returns the guide's first block of code that has the words.
func (g guide) block(words string) string {
	g.t.Helper()
	for _, block := range codeBlock.FindAllStringSubmatch(g.text, -1) {
		if strings.Contains(block[1], words) {
			return block[1]
		}
	}
	g.t.Fatalf("%s has no block of code with %q", g.path, words)
	return ""
}

func (g guide) mustSay(words string) {
	g.t.Helper()
	if !strings.Contains(g.text, words) {
		g.t.Errorf("%s does not say %q", g.path, words)
	}
}

// expectScenariosListed checks that the manual's table says "yes" of just the common scenarios that run under an SMF.
func expectScenariosListed(t *testing.T, c *core) {
	t.Helper()
	page := readGuide(t, "interop")
	row := func(firstCell string) []string {
		line := regexp.MustCompile(`(?m)^\| ` + regexp.QuoteMeta(firstCell) + ` \|.*`).FindString(page.text)
		return strings.Split(strings.ToLower(line), "|")
	}
	column := slices.Index(row("Scenario"), " "+c.name+" ")
	for _, s := range scenarios {
		_, excused := c.cannot[s.name]
		cells := row("`" + s.name + "`")
		if column < 0 || column >= len(cells) || (cells[column] == " yes ") == excused {
			t.Errorf("%s does not say rightly whether %s runs under %s", page.path, s.name, c.name)
		}
	}
}
