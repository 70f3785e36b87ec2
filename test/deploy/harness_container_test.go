package deploy_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// containerArg has the test binary become a container's first process.
const containerArg = "container"

// A container is what a runtime is asked to start. As under a real one, /sys and /proc/sys are read-only.
type container struct {
	Root         string
	ReadOnly     bool
	Mounts       []mount
	Capabilities []string
	Env, Command []string
}

type mount struct {
	From, To string
	ReadOnly bool
}

// buildImage follows the container file, with the binaries as its context.
func buildImage(t *testing.T) container {
	t.Helper()
	text, err := os.ReadFile("../../deploy/Containerfile")
	check(t, err)
	image, context := container{Root: t.TempDir()}, map[string]string{"upf": labtest.PlainUPF(t), "cp-stub": labtest.CPStub(t)}
	for line := range strings.Lines(string(text)) {
		switch instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " "); {
		case instruction == "#", instruction == "CMD", instruction == "FROM" && rest == "scratch": // The chart's args replace CMD.
		case instruction == "ENV":
			image.Env = append(image.Env, rest)
		case instruction == "ENTRYPOINT":
			check(t, json.Unmarshal([]byte(rest), &image.Command))
		case instruction == "COPY":
			words := strings.Fields(rest)
			for _, file := range words[:len(words)-1] {
				binary, err := os.ReadFile(context[file])
				dir := filepath.Join(image.Root, words[len(words)-1])
				check(t, errors.Join(err, os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, file), binary, 0o755)))
			}
		default:
			t.Fatalf("this test cannot follow %q", line)
		}
	}
	return image
}

// start runs the container in a host's network namespace, and in mount and PID namespaces of its own.
func (c container) start(t *testing.T, network *lab.Host) *lab.Process {
	t.Helper()
	labtest.Need(t, "unshare")
	self, selfErr := os.Executable()
	text, err := json.Marshal(c)
	check(t, errors.Join(selfErr, err))
	p, err := network.Start("unshare", "--mount", "--pid", "--kill-child", self, containerArg, string(text))
	check(t, err)
	return p
}

// enterContainer returns only if it fails.
func enterContainer(text string) error {
	runtime.LockOSThread() // Capabilities are a thread's.
	var c container
	if err := json.Unmarshal([]byte(text), &c); err != nil {
		return err
	}
	var errs []error
	attach := func(from, to, kind string, flags uintptr) {
		to = filepath.Join(c.Root, to)
		if err := errors.Join(os.MkdirAll(to, 0o755), unix.Mount(from, to, kind, flags, "")); err != nil {
			errs = append(errs, fmt.Errorf("mount %s: %w", to, err))
		}
	}
	const seal = unix.MS_BIND | unix.MS_REMOUNT | unix.MS_RDONLY
	attach(c.Root, "/", "", unix.MS_BIND)
	attach("proc", "/proc", "proc", 0)
	attach("sysfs", "/sys", "sysfs", 0)
	attach("", "/sys", "", seal)
	for _, m := range append(c.Mounts, mount{c.Root + "/proc/sys", "/proc/sys", true}) {
		attach(m.From, m.To, "", unix.MS_BIND)
		if m.ReadOnly {
			attach("", m.To, "", seal)
		}
	}
	if c.ReadOnly {
		attach("", "/", "", seal)
	}
	errs = append(errs, unix.Chroot(c.Root), os.Chdir("/"), unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	names := map[uintptr]string{unix.CAP_BPF: "BPF", unix.CAP_PERFMON: "PERFMON", unix.CAP_NET_ADMIN: "NET_ADMIN", unix.CAP_NET_RAW: "NET_RAW"}
	for capability := range uintptr(unix.CAP_LAST_CAP + 1) {
		if !slices.Contains(c.Capabilities, names[capability]) {
			errs = append(errs, unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0))
		}
	}
	os.Clearenv()
	for _, variable := range c.Env {
		name, value, _ := strings.Cut(variable, "=")
		errs = append(errs, os.Setenv(name, value))
	}
	program, err := exec.LookPath(c.Command[0])
	if err := errors.Join(append(errs, err)...); err != nil {
		return err
	}
	return unix.Exec(program, c.Command, c.Env)
}
