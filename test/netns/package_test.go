package netns_test

import (
	"debug/elf"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
)

// makePackage builds for this machine alone, and with what is in Go's cache.
func makePackage(t *testing.T, version string) string {
	t.Helper()
	labtest.Need(t, "make", "dpkg-deb")
	dist := t.TempDir()
	runIn(t, "../..", "make", "package", "VERSION="+version, "DIST="+dist, "ARCHITECTURES="+runtime.GOARCH, "PACKAGE_FLAGS=-buildvcs=false")
	return filepath.Join(dist, "hopon_"+version+"_"+runtime.GOARCH+".deb")
}

func TestThePackage(t *testing.T) {
	t.Parallel()
	labtest.New(t) // Without root, build nothing.
	first, second := makePackage(t, "1.0"), makePackage(t, "1.1")

	// The machine has no checkout, and no network tools.
	t.Run("has the demo, help and sound units", func(t *testing.T) {
		m := wireBed(unrecorded(t)).newMachine()
		m.dpkg("--install", first)
		if out := m.do(m.inside("cp-stub", "run", "demo")); !strings.Contains(out, "Passed in") {
			t.Errorf("the demo printed:\n%s", out)
		}
		for _, program := range []string{"upf", "cp-stub"} {
			equal(t, "the version", strings.Fields(m.do(m.inside(program, "--version")))[:2], []string{program, "1.0"})
			binary, err := elf.Open(m.path("/usr/bin/" + program))
			check(t, err)
			equal(t, "whether it is static", binary.Section(".interp") == nil, true)
			check(t, binary.Close())
			commands := regexp.MustCompile(`(?m)^(\w+)\t`).FindAllStringSubmatch(m.do(m.inside(program, "__complete", "")), -1)
			if len(commands) < 7 {
				t.Errorf("%s completes only to %q", program, commands)
			}
			for _, c := range commands {
				if c[1] != "help" && c[1] != "completion" && !strings.Contains(m.do(m.inside(program, c[1], "--help")), "\nExamples:\n") {
					t.Errorf("%s %s --help has no example", program, c[1])
				}
			}
		}
		if out := m.do(m.inside("cp-stub", "__complete", "run", "dem")); !strings.HasPrefix(out, "demo\n") {
			t.Errorf("dem completes to %q", out)
		}
		pages, err := filepath.Glob(m.path("/usr/share/doc/hopon/docs/*.md"))
		check(t, err)
		equal(t, "whether it has the manual", len(pages) > 0, true)
		stubPages, err := filepath.Glob(m.path("/usr/share/doc/hopon/docs/cp-stub/*.md"))
		check(t, err)
		equal(t, "whether it has cp-stub's manual", len(stubPages) > 0, true)
		for _, page := range append(pages, stubPages...) {
			text, err := os.ReadFile(page)
			check(t, err)
			for _, link := range regexp.MustCompile(`\]\(((?:\.\./)+deploy/[^)#]+)`).FindAllSubmatch(text, -1) {
				_, err := os.Stat(filepath.Join(filepath.Dir(page), string(link[1])))
				check(t, err)
			}
		}
		check(t, os.WriteFile(m.path("/usr/lib/systemd/system/sysinit.target"), []byte("[Unit]\n"), 0o644))
		equal(t, "systemd's complaints", m.do([]string{"systemd-analyze", "verify", "--man=no", "--root", m.root, "hopon.service", "run-hopon.mount"}), "")
		m.do([]string{"systemd-analyze", "security", "--offline=true", "--threshold=25", "--root", m.root, "hopon.service"})
	})

	for name, c := range map[string]struct{ setting, port string }{
		"XDP":      {"xdp-mode: native\nspread-cpus: 0", `{interface="n6",mode="native"}`},
		"fallback": {"xdp-mode: fallback", `{interface="n6",mode="fallback"}`},
		"NAT":      {"nat: true", `{interface="n6",mode="kernel"}`},
	} {
		t.Run("serves without root and upgrades under traffic in "+name+" mode", func(t *testing.T) {
			m := wireBed(unrecorded(t)).newMachine()
			before := m.footprint(t)
			m.dpkg("--install", first)
			file := m.path("/etc/hopon/upf.yaml")
			settings, err := os.ReadFile(file)
			check(t, err)
			filledIn := strings.NewReplacer("#n4", "n4", "#n3: eth1", "n3: n3", "#n6: eth2", "n6: n6", "#ue-pool", "ue-pool").Replace(string(settings))
			check(t, os.WriteFile(file, []byte(filledIn+"max-sessions: 1024\necho-interval: 0\n"+c.setting), 0))
			m.boot()
			m.startService()
			equal(t, "the port's mode", m.metrics()["hopon_port_info"+c.port], 1)
			m.smf = m.newSMF(smfAddr)
			m.smf.associate(n4Addr)
			traffic := m.startMeasuredEcho()
			// The agent does the work of these, with its own privileges.
			ue := traffic.ues[0].v4.String()
			for command, want := range map[string]string{
				"doctor":                                 "ok      traffic",
				"trace " + ue + " " + server.String():    "PDR",
				"capture --count 1 -w /tmp/c --ue " + ue: "Captured 1 packets",
			} {
				if out := m.do(m.inside(strings.Fields("upf --config /etc/hopon/upf.yaml " + command)...)); !strings.Contains(out, want) {
					t.Errorf("upf %s printed %q, want %q in it", command, out, want)
				}
			}

			m.dpkg("--install", second)
			equal(t, "an upgrade's requests", m.requests, []string{"daemon-reload", "try-restart hopon.service"})
			m.expectTakeOver(m.process, 1)
			m.awaitLog(`"version":"1.1"`)
			traffic.audit()

			m.dpkg("--purge", "hopon")
			equal(t, "a removal's requests", m.requests,
				[]string{"disable hopon.service", "stop hopon.service", "--quiet is-active run-hopon.mount", "stop run-hopon.mount", "daemon-reload"})
			equal(t, "the host", m.footprint(t), before)
			for _, gone := range []string{file, m.stateDir} {
				if _, err := os.Stat(gone); !errors.Is(err, fs.ErrNotExist) {
					t.Errorf("%s is still there", gone)
				}
			}
		})
	}
}
