package doctor

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

var capabilities = []struct {
	name string
	bits uint64 // any will do
}{
	{"cap_bpf", 1<<unix.CAP_BPF | 1<<unix.CAP_SYS_ADMIN},
	{"cap_perfmon", 1<<unix.CAP_PERFMON | 1<<unix.CAP_SYS_ADMIN}, // without it the verifier forbids pointer arithmetic
	{"cap_net_admin", 1 << unix.CAP_NET_ADMIN},
	{"cap_net_raw", 1 << unix.CAP_NET_RAW},
}

func capable(bits uint64) bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && (uint64(sets[1].Effective)<<32|uint64(sets[0].Effective))&bits != 0
}

func missingCapabilities() (missing []string) {
	for _, c := range capabilities {
		if !capable(c.bits) {
			missing = append(missing, c.name)
		}
	}
	return missing
}

func (e *exam) checkCapabilities() error {
	missing := missingCapabilities()
	if missing == nil {
		return nil
	}
	f := e.report(severityFatal, "this process lacks %s", strings.Join(missing, ", "))
	if os.Geteuid() == 0 {
		f.advise("even root lacks them here: start the container with --cap-add %s, or widen the service's CapabilityBoundingSet",
			strings.ToUpper(strings.Join(missing, " --cap-add ")))
		return nil
	}
	binary, err := os.Executable()
	var all []string
	for _, c := range capabilities {
		all = append(all, c.name)
	}
	f.mend("setcap", strings.Join(all, ",")+"+ep", binary).advise("which gives them to whoever can run that file; or run it as root")
	return err
}

// checkBPFFS expects what the datapath does: it makes the directory, and mounts a bpffs at the usual place.
func (e *exam) checkBPFFS() error {
	const usual = "/sys/fs/bpf"
	dir, err := filepath.Abs(e.Datapath.PinDir)
	if err != nil {
		return err
	}
	var fs unix.Statfs_t
	existing := dir
	for err = unix.Statfs(existing, &fs); errors.Is(err, unix.ENOENT); err = unix.Statfs(existing, &fs) {
		existing = filepath.Dir(existing)
	}
	mounted := uint32(fs.Type) == unix.BPF_FS_MAGIC
	if err == nil && mounted {
		err = unix.Faccessat(unix.AT_FDCWD, existing, unix.W_OK|unix.X_OK, unix.AT_EACCESS)
	}
	switch {
	case errors.Is(err, unix.EROFS):
		e.report(severityFatal, "--pin-dir %q is in a bpffs that is read-only", dir).mend("mount", "-o", "remount,rw", mountPoint(existing))
	case err != nil:
		e.report(severityFatal, "--pin-dir %q cannot be used: %v", dir, err).advise("run as root, or give a directory of this user's in a bpffs")
	case mounted:
	case !strings.HasPrefix(dir, usual+"/"):
		e.report(severityFatal, "--pin-dir %q is not in a bpffs", dir).mend("mkdir", "-p", dir).mend("mount", "-t", "bpf", "bpf", dir).advise("or leave the flag out")
	case !capable(1 << unix.CAP_SYS_ADMIN):
		e.report(severityFatal, "%s has no bpffs, and mounting one needs root", usual).mend("mount", "-t", "bpf", "bpf", usual)
	}
	return nil
}

func mountPoint(path string) string {
	var own, above unix.Stat_t
	if path == "/" || unix.Stat(path, &own) != nil || unix.Stat(filepath.Dir(path), &above) != nil || own.Dev != above.Dev {
		return path
	}
	return mountPoint(filepath.Dir(path))
}
