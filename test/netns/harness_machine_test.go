package netns_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// A machine is a root directory on a bed's host, with only what the package's scripts need.
// The test plays its systemd, by the installed units.
type machine struct {
	*bed
	root   string
	holder *lab.Process // keeps the machine's mounts
	// requests are what the package's scripts have asked of systemd.
	requests []string
}

// furnish fills the root $1, and holds its mounts. Its systemctl leaves each request in a file,
// and waits for the test to remove that.
const furnish = `set -e
cd "$1"
chmod 755 .
mkdir -p bin dev etc proc sys tmp run/systemd/system var/lib/dpkg
for name in sh chown mv rm sleep setpriv systemd-sysusers; do
	cp "$(command -v $name)" bin/
	ldd bin/$name | grep -o '/[^ ]*'
done | sort -u | xargs cp --parents -t .
printf '#!/bin/sh\necho "$*" >/run/new && mv /run/new /run/request\nwhile [ -e /run/request ]; do sleep 0.01; done\n' >bin/systemctl
chmod +x bin/systemctl
ln -s systemctl bin/deb-systemd-invoke
printf 'Package: systemd\nStatus: install ok installed\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n' >var/lib/dpkg/status
mount -t proc proc proc
mount -t sysfs -o ro sysfs sys
mount -t tmpfs -o mode=755 dev dev
mkdir dev/net
cp -a --parents /dev/null /dev/net/tun .
echo furnished
exec sleep infinity`

func (b *bed) newMachine() *machine {
	b.t.Helper()
	labtest.Need(b.t, "dpkg", "nsenter", "setpriv", "strace", "systemd-analyze", "systemd-sysusers", "unshare")
	m := &machine{bed: b, root: b.t.TempDir()}
	var err error
	m.holder, err = b.host.Start("unshare", "--mount", "sh", "-c", furnish, "sh", m.root)
	check(b.t, err)
	b.t.Cleanup(func() { _ = m.holder.Stop() }) // before its directory goes
	settle(func() bool { return m.holder.Output() != "" })
	equal(b.t, "the output of furnishing", m.holder.Output(), "furnished\n")
	b.stateDir, b.pinDir = m.path("/var/lib/hopon"), fmt.Sprintf("/proc/%d/root%s", m.holder.PID(), m.path("/run/hopon/pins"))
	return m
}

func (m *machine) path(inside string) string { return filepath.Join(m.root, inside) }

// beside is a command line that sees the machine's mounts, but keeps the test's root.
func (m *machine) beside(command ...string) []string {
	return append([]string{"nsenter", "--mount", "--target", strconv.Itoa(m.holder.PID())}, command...)
}

func (m *machine) inside(command ...string) []string {
	return m.beside(append([]string{"env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "chroot", m.root}, command...)...)
}

func (m *machine) do(command []string) string {
	m.t.Helper()
	return output(m.t, m.host, command[0], command[1:]...)
}

// dpkg runs the package's scripts inside the machine, and serves their requests.
func (m *machine) dpkg(args ...string) {
	m.t.Helper()
	command := m.beside("env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "dpkg", "--root", m.root, "--log", os.DevNull, "--force-unsafe-io")
	p, err := m.host.Start(command[0], append(command[1:], args...)...)
	check(m.t, err)
	m.requests = nil
	for !hasEnded(p) {
		var request []byte
		labtest.Eventually(m.t, "dpkg", func() bool { request, _ = os.ReadFile(m.path("/run/request")); return len(request) > 0 || hasEnded(p) })
		if len(request) > 0 {
			m.serve(strings.TrimSpace(string(request)))
			check(m.t, os.Remove(m.path("/run/request")))
		}
	}
	if err := p.Wait(); err != nil {
		m.t.Fatalf("dpkg %v: %v\n%s", args, err, p.Output())
	}
}

func (m *machine) serve(request string) {
	m.t.Helper()
	m.requests = append(m.requests, request)
	switch {
	case request == "stop run-hopon.mount":
		m.do(m.beside("umount", m.path(m.unit("run-hopon.mount").one("Where"))))
	case request == "stop hopon.service" && m.process != nil:
		m.stopService()
	case request == "try-restart hopon.service" && m.process != nil:
		m.stopService()
		m.startService()
	}
}

// A unit has the values of each key of a unit file.
type unit map[string][]string

func (u unit) one(key string) string { return strings.Join(u[key], " ") }

func (m *machine) unit(name string) unit {
	m.t.Helper()
	text, err := os.ReadFile(m.path("/usr/lib/systemd/system/" + name))
	check(m.t, err)
	u := unit{}
	for _, match := range regexp.MustCompile(`(?m)^(\w+)=(.*)`).FindAllStringSubmatch(string(text), -1) {
		u[match[1]] = append(u[match[1]], match[2])
	}
	return u
}

// boot makes the mount and the directory that the service asks for.
func (m *machine) boot() {
	m.t.Helper()
	service := m.unit("hopon.service")
	mount, state := m.unit(service.one("Requires")), "/var/lib/"+service.one("StateDirectory")
	m.do([]string{"mkdir", "-m", service.one("StateDirectoryMode"), m.path(mount.one("Where")), m.path(state)})
	m.do(m.beside("mount", "-t", mount.one("Type"), "-o", mount.one("Options"), mount.one("What"), m.path(mount.one("Where"))))
	m.do(m.inside("chown", service.one("User")+":", state))
}

// startService runs the unit's commands with its user and capabilities, and waits for the notice of readiness.
// strace notes the system calls that the unit's filter would refuse.
func (m *machine) startService() {
	m.t.Helper()
	service := m.unit("hopon.service")
	m.do(m.inside(strings.Fields(strings.TrimPrefix(service.one("ExecStartPre"), "+"))...))

	const notifySocket = "@notify"
	var notices *net.UnixConn
	check(m.t, m.host.Do(func() (err error) {
		notices, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: notifySocket})
		return err
	}))
	defer func() { check(m.t, notices.Close()) }()
	raw, err := notices.SyscallConn()
	check(m.t, err)
	check(m.t, raw.Control(func(fd uintptr) { check(m.t, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PASSCRED, 1)) }))

	only := func(key string) string {
		return "-all" + strings.ToLower(strings.ReplaceAll(strings.ReplaceAll(service.one(key), " ", ""), "CAP_", ",+"))
	}
	allowed := slices.DeleteFunc(systemCalls(m.t, m.host, service["SystemCallFilter"]), func(call string) bool { return call == "execve" })
	m.process, err = m.host.Start("strace", append(
		[]string{"-f", "--seccomp-bpf", "-qq", "-o", m.path("/run/calls"), "--signal=none", "--trace=!?" + strings.Join(allowed, ",?")},
		m.inside("sh", "-c", "NOTIFY_SOCKET="+notifySocket+` exec "$@" `+service.one("ExecStart"), "sh",
			"setpriv", "--reuid", service.one("User"), "--regid", service.one("User"), "--clear-groups", "--no-new-privs",
			"--bounding-set", only("CapabilityBoundingSet"), "--inh-caps", only("AmbientCapabilities"), "--ambient-caps", only("AmbientCapabilities"))...)...)
	check(m.t, err)

	notice, control := make([]byte, 64), make([]byte, unix.CmsgSpace(unix.SizeofUcred))
	check(m.t, notices.SetDeadline(time.Now().Add(labtest.Patience)))
	n, _, _, _, err := notices.ReadMsgUnix(notice, control)
	if err != nil || string(notice[:n]) != "READY=1" {
		m.t.Fatalf("the notice is %q, %v:\n%s", notice[:max(n, 0)], err, m.process.Output())
	}
	messages, err := unix.ParseSocketControlMessage(control)
	check(m.t, err)
	sender, err := unix.ParseUnixCredentials(&messages[0])
	check(m.t, err)
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", sender.Pid))
	check(m.t, err)
	const needed = 1<<unix.CAP_BPF | 1<<unix.CAP_PERFMON | 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	if sender.Uid == 0 || !strings.Contains(string(status), fmt.Sprintf("CapPrm:\t%016x\nCapEff:\t%016[1]x\nCapBnd:\t%016[1]x\n", needed)) {
		m.t.Fatalf("the UPF is root, or has other capabilities than the four:\n%s", status)
	}
}

// stopService wants the UPF to have had no complaint, and to have made no system call that the unit forbids.
func (m *machine) stopService() {
	m.t.Helper()
	p := m.disown()
	if err := p.Stop(); err != nil || regexp.MustCompile(`"level":"(warn|error)"`).MatchString(p.Output()) {
		m.t.Errorf("the UPF ended with %v:\n%s", err, p.Output())
	}
	calls, err := os.ReadFile(m.path("/run/calls"))
	check(m.t, err)
	_, own, started := strings.Cut(string(calls), `execve("/usr/bin/upf"`)
	// A thread that the exit interrupts has a line with no name.
	if !started || regexp.MustCompile(`\n\d+ +\w+\(`).MatchString(own) {
		m.t.Errorf("want the UPF's execve, and no forbidden system call after it:\n%.2000s", own)
	}
}

// systemCalls returns those that the lines of a SystemCallFilter allow.
func systemCalls(t testing.TB, h *lab.Host, filter []string) (allowed []string) {
	t.Helper()
	groups, group := map[string][]string{}, ""
	for line := range strings.Lines(output(t, h, "systemd-analyze", "--no-pager", "syscall-filter")) {
		if word := strings.TrimSpace(line); line[0] == '@' || line[0] == '#' {
			group = word
		} else if word != "" && word[0] != '#' {
			groups[group] = append(groups[group], word)
		}
	}
	var expand func([]string) []string
	expand = func(words []string) (calls []string) {
		for _, word := range words {
			if word[0] == '@' {
				calls = append(calls, expand(groups[word])...)
			} else {
				calls = append(calls, word)
			}
		}
		return calls
	}
	for _, line := range filter {
		words, denies := strings.CutPrefix(line, "~")
		calls := expand(strings.Fields(words))
		allowed = slices.DeleteFunc(allowed, func(call string) bool { return slices.Contains(calls, call) })
		if !denies {
			allowed = append(allowed, calls...)
		}
	}
	return allowed
}
