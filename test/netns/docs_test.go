package netns_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
)

func TestTheManualNamesEveryFlagMetricAndDropReason(t *testing.T) {
	pages, err := filepath.Glob("../../docs/*.md")
	check(t, err)
	inFolders, err := filepath.Glob("../../docs/*/*.md")
	check(t, err)
	var manual strings.Builder
	for _, page := range append(pages, inFolders...) {
		text, err := os.ReadFile(page)
		check(t, err)
		manual.Write(text)
	}
	help, err := exec.Command(labtest.UPF(t), "run", "--help").Output()
	check(t, err)
	b := newBed(t)
	b.attach().exchange(1, 1)
	for pattern, text := range map[string]string{
		`(?m)^ {6}(--[\w-]+)`:                         string(help),
		`# TYPE (hopon_\w+)`:                          b.command("metrics"),
		`hopon_dropped_packets_total\{reason="(\w+)"`: b.command("metrics"),
	} {
		names := regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
		if len(names) < 10 {
			t.Errorf("%s found only %d names", pattern, len(names))
		}
		for _, name := range names {
			if !strings.Contains(manual.String(), "`"+name[1]+"`") {
				t.Errorf("the docs do not mention %s", name[1])
			}
		}
	}
}
