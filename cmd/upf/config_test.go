package main

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/spf13/pflag"

	"hopon/internal/api"
	"hopon/internal/cli"
	"hopon/internal/lab/labtest"
)

// upf runs a command line in this process.
func upf(args ...string) (string, error) {
	var out strings.Builder
	root := rootCommand()
	root.SetOut(&out)
	root.SetErr(&out)
	root.SetArgs(args)
	err := root.Execute()
	return out.String(), err
}

func expectOutput(t *testing.T, want string, args ...string) {
	t.Helper()
	if got, err := upf(args...); err != nil || got != want {
		t.Errorf("upf %q: %v\n got %s\nwant %s", args, err, got, want)
	}
}

func expectError(t *testing.T, want string, args ...string) {
	t.Helper()
	if _, err := upf(args...); err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("upf %q:\n got %v\nwant %s", args, err, want)
	}
}

// writeFile makes f.yaml, in a working directory of the test's own.
func writeFile(t *testing.T, text string) {
	t.Helper()
	t.Chdir(t.TempDir())
	labtest.Check(t, os.WriteFile("f.yaml", []byte(text), 0o600))
}

var commentedSetting = regexp.MustCompile(`(?m)(Example:\n)?^#(([a-z0-9-]+): .*)`)

func reference(t testing.TB) string {
	text, err := os.ReadFile("../../deploy/upf.yaml")
	labtest.Check(t, err)
	return string(text)
}

func uncommented(t testing.TB) string { return commentedSetting.ReplaceAllString(reference(t), "$1$2") }

func TestTheReferenceFileHasEverySettingWithItsDefault(t *testing.T) {
	defaults, seen := declareOptions(), map[string]bool{"config": true}
	for _, match := range commentedSetting.FindAllStringSubmatch(reference(t), -1) {
		isExample, line, key := match[1] != "", match[2], match[3]
		o := declareOptions()
		labtest.Check(t, o.settings.Read("upf.yaml", []byte(line)))
		seen[key] = true
		if sameValues(o, defaults) == isExample {
			t.Errorf(`%q must be the default, or else follow "Example:"`, line)
		}
		if strings.Contains(line, ": [") != strings.Contains(o.flags.Lookup(key).Usage, "may repeat") {
			t.Errorf("%q must be a list if and only if its flag may repeat", line)
		}
	}
	defaults.flags.VisitAll(func(flag *pflag.Flag) {
		if !seen[flag.Name] {
			t.Errorf("deploy/upf.yaml has no line #%s: VALUE", flag.Name)
		}
	})
	asItIs := declareOptions()
	if err := asItIs.settings.Read("upf.yaml", []byte(reference(t))); err != nil || !sameValues(asItIs, defaults) {
		t.Errorf("as it is, the file reads as %+v, %v", asItIs, err)
	}
	writeFile(t, uncommented(t))
	_, err := upf("config", "--config", "f.yaml")
	labtest.Check(t, err)
}

func TestFlagsGoBeforeVariablesAndThoseBeforeTheFile(t *testing.T) {
	writeFile(t, "n4: 10.4.0.1\nn3: [a, b]\nn6: c\nue-pool: [10.1.0.0/16]\nnat: true\nmax-sessions: 1\npfcp-n1: 1\nstate-dir: /file\n")
	for name, value := range map[string]string{
		"CONFIG": "f.yaml", "N3": "d", "N6": "", "UE_POOL": "10.2.0.0/16, 10.3.0.0/16 fd00::/48", "NAT": "false", "MAX_SESSIONS": "2", "UE_POOLS": "x", "SERVICE_HOST": "x",
	} {
		t.Setenv("HOPON_"+name, value)
	}
	out, err := upf("config", "--n3", "e", "--n3", "f", "--max-sessions", "3")
	labtest.Check(t, err)
	for _, line := range []string{
		"n4: 10.4.0.1  # f.yaml:1", "n3: [e, f]  # --n3", "n6: [c]  # f.yaml:3", `ue-pool: [10.2.0.0/16, 10.3.0.0/16, "fd00::/48"]  # HOPON_UE_POOL`,
		"nat: false  # HOPON_NAT", "max-sessions: 3  # --max-sessions", "pfcp-n1: 1  # f.yaml:7", "state-dir: /file  # f.yaml:8",
		`upf: the variable "HOPON_UE_POOLS" is no setting, and is ignored; did you mean HOPON_UE_POOL?`,
		`upf: the variable "HOPON_SERVICE_HOST" is no setting, and is ignored`,
	} {
		before := out
		out = strings.Replace(out, line+"\n", "", 1)
		if out == before {
			t.Errorf("no line %q", line)
		}
	}
	if out != "" {
		t.Errorf("besides, it printed %q", out)
	}
}

func TestOtherCommandsFindTheUPFByItsFile(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "absent")
	writeFile(t, "n4: 10.4.0.1\nstate-dir: "+absent)
	for _, command := range []string{"sessions", "drain"} {
		if _, err := upf(command, "--config", "f.yaml"); err == nil || !strings.Contains(err.Error(), absent) {
			t.Errorf("upf %s did not look in the file's state-dir: %v", command, err)
		}
	}
}

func TestUnloadLeavesARunningUPFAlone(t *testing.T) {
	dir := t.TempDir()
	lock, err := api.Listen(dir)
	labtest.Check(t, err)
	expectError(t, "nothing was removed, since the UPF in", "unload", "--state-dir", dir, "--pin-dir", filepath.Join(dir, "pins"))
	labtest.Check(t, lock.Close())
}

func TestErrorsSendNoControlCharacters(t *testing.T) {
	_, err := upf("config", "--config", "absent\x1b[2J")
	if err == nil || !strings.Contains(cli.Describe(err), `open absent\x1b[2J:`) {
		t.Errorf("got %q", err)
	}
}

func TestMistakesGetTheirPlaceAndARemedy(t *testing.T) {
	const least = "n4: 10.4.0.1\nn3: eth1\n"
	for text, want := range map[string]string{
		"ue_pools: 10.45.0.0/16":       `f.yaml:3: ue_pools: unknown key; did you mean "ue-pool"?`,
		"--nat: true":                  `f.yaml:3: --nat: unknown key; did you mean "nat"?`,
		"config: other.yaml":           `f.yaml:3: config: unknown key; choose from allow-local, `,
		"n4: 10.4.0.2":                 `f.yaml:3: mapping key "n4" already defined`,
		"n6:":                          `f.yaml:3: n6: has no value`,
		"node-id: [a, b]":              `f.yaml:3: node-id: want a single value`,
		"n6: {name: eth2}":             `f.yaml:3: n6: want a single value`,
		"nat: yes":                     `f.yaml:3: nat: bad value "yes": give true or false`,
		"hold-down: 200":               `f.yaml:3: hold-down: bad value "200": give a duration with its unit`,
		"buffer-bytes: 64MiB":          `f.yaml:3: buffer-bytes: bad value "64MiB": give a whole number`,
		"enterprise-id: 70000":         `f.yaml:3: enterprise-id: bad value "70000": give a whole number from 0 to 65535`,
		"pfcp-n1: 010":                 `f.yaml:3: pfcp-n1: bad value "010": leave out the leading zero`,
		"ue-pool:\n- fd00::/48\n- 1.2": `f.yaml:5: ue-pool: bad value "1.2": give a prefix`,
		"n6: “eth2”":                   `f.yaml:3: n6: bad value "“eth2”": write straight quotes`,
		"n6:\n\t- eth2":                `f.yaml:4: found character '\t'`,
		`"a\e[m\n": 1`:                 `f.yaml:3: a\x1b[m\n: unknown key`,
		"---\nnat: true":               `f.yaml:1: found 2 YAML documents`,

		"pfcp-t1: 0s":                           `f.yaml:3: --pfcp-t1 is 0s: it must be above zero`,
		"node-id: my upf":                       `f.yaml:3: --node-id "my upf" is neither an address nor an FQDN`,
		"metrics: 9464":                         `f.yaml:3: --metrics is "9464": give an address and a port`,
		"metrics: 127.0.0.1:94640":              `f.yaml:3: --metrics is "127.0.0.1:94640": give an address and a port`,
		`state-dir: ""`:                         `f.yaml:3: --state-dir is empty`,
		`pin-dir: ""`:                           `f.yaml:3: --pin-dir is empty`,
		"max-sessions: 0":                       `f.yaml:3: --max-sessions is 0: give 1 to`,
		"xdp-mode: generic":                     `f.yaml:3: --xdp-mode is "generic": give auto, native or fallback`,
		"nat: true\nn6-mode: xdp":               `f.yaml:3, f.yaml:4: --nat needs the kernel on N6`,
		"ue-pool:\n- fd00::/48\n- 10.45.0.1/16": `f.yaml:5: --ue-pool 10.45.0.1/16 has host bits set: did you mean 10.45.0.0/16?`,
		"ue-pool:\n- 10.0.0.0/8\n- fd00::/48\n- 10.1.0.0/16": `f.yaml:4, f.yaml:6: --ue-pool 10.1.0.0/16 overlaps 10.0.0.0/8`,
		strings.Repeat("#", 256<<10):                         `--config needs a YAML file of settings: f.yaml is larger than 256 KiB`,
	} {
		writeFile(t, least+text)
		expectError(t, want, "config", "--config", "f.yaml")
	}
	for text, want := range map[string]string{
		"n6: " + strings.Repeat("[", 1000):   "f.yaml:3: more than 32 brackets are open",
		"n6:\n" + strings.Repeat("- ", 1000): "f.yaml:4: this is indented by more than 128 columns",
		strings.Repeat("k", 1000) + ": [a]":  "f.yaml:3: a key is longer than 128 octets",
	} {
		writeFile(t, least+text)
		expectError(t, want, "config", "--config", "f.yaml")
	}
	writeFile(t, "# one\nn4=10.4.0.1\n")
	expectError(t, `f.yaml:2: want "key: value" pairs`, "config", "--config", "f.yaml")
	expectError(t, "--config needs a YAML file of settings: read .: is a directory", "config", "--config", ".")
	expectError(t, "unknown flag: --ue-pools: did you mean --ue-pool?", "config", "--ue-pools", "x")
	expectError(t, `--hold-down: bad value "5": give a duration`, "config", "--hold-down", "5")
	expectError(t, `--max-sessions: bad value "010": leave out the leading zero`, "config", "--max-sessions", "010")
	expectError(t, `--ttl: bad value "010": leave out the leading zero`, "trace", "--ttl", "010")
	expectError(t, `--limit: bad value "-1": give a whole number from 0 to`, "sessions", "--limit", "-1")
	expectError(t, `"false" belongs to no flag: join it to its flag with =`, "config", "--mss-clamp", "false")
	expectError(t, `"10.45.0.2" belongs to no flag`, "sessions", "10.45.0.2")

	t.Setenv("HOPON_MAX_SESSIONS", "0")
	expectError(t, "HOPON_MAX_SESSIONS: --max-sessions is 0", "config", "--n4", "10.4.0.1")
	t.Setenv("HOPON_CONFIG", "absent.yaml")
	expectError(t, "HOPON_CONFIG: --config needs a YAML file that this user can read: open absent.yaml", "config")
	t.Setenv("HOPON_NAT", "on")
	expectError(t, `HOPON_NAT: bad value "on": give true or false`, "config")
}

func TestEveryEncodingReadsTheSame(t *testing.T) {
	text := uncommented(t)
	writeFile(t, text)
	want, err := upf("config", "--config", "f.yaml")
	labtest.Check(t, err)
	windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
	variants := []string{windows}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, text := range []string{text, windows} {
			data, err := binary.Append(nil, order, utf16.Encode([]rune(text)))
			labtest.Check(t, err)
			variants = append(variants, string(data))
		}
	}
	for _, variant := range variants {
		writeFile(t, variant)
		expectOutput(t, want, "config", "--config", "f.yaml")
	}
}

func TestHelpAndCompletionsWorkWithBadSettings(t *testing.T) {
	t.Setenv("HOPON_NAT", "perhaps")
	for line, want := range map[string]string{
		"--version":                       "upf (devel) go1.",
		"help run":                        "Examples:",
		"completion bash":                 "__start_upf",
		"__complete do":                   "doctor\t",
		"__complete run --ue":             "--ue-pool\t",
		"__complete doctor --xdp-mode a":  "native\n",
		"__complete run --n4 1":           ":4\n", // no files
		"__complete metrics u":            ":4\n",
		"__complete capture -w u":         ":0\n",  // files
		"__complete unload --pin-dir /":   ":16\n", // directories
		"__complete status --state-dir /": ":16\n",
		"__complete status --config u":    "yaml\nyml\n:8\n",
		"__complete trace --protocol t":   "tcp\n",
		"__complete run --n3 l":           "lo\n",
	} {
		if out, err := upf(strings.Fields(line)...); err != nil || !strings.Contains(out, want) {
			t.Errorf("upf %s printed %q, %v: want %q", line, out, err, want)
		}
	}
}

func TestTheManualsExampleGivesItsOutput(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	labtest.Check(t, err)
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```.*\\$ (\\w+)=(\\w+) upf ([^\n]*)\n(.*?)```").FindStringSubmatch(string(manual))
	t.Chdir(t.TempDir())
	labtest.Check(t, os.WriteFile("upf.yaml", []byte(example[1]), 0o600))
	t.Setenv(example[2], example[3])
	expectOutput(t, example[5], strings.Fields(example[4])...)
}
