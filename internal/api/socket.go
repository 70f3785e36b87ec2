package api

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// socketPath reaches the socket through its open directory, so the 107 octets that a
// socket's address may have do not limit the directory's path.
func socketPath(dir *os.File) string { return fmt.Sprintf("/proc/self/fd/%d/upf.sock", dir.Fd()) }

// A lockedListener holds the state directory against other UPFs until it is closed.
type lockedListener struct {
	net.Listener
	dir *os.File
}

func (l lockedListener) Close() error { return errors.Join(l.Listener.Close(), l.dir.Close()) }

// ErrInUse is what Listen returns while a UPF runs.
var ErrInUse = errors.New("another UPF is using --state-dir")

// Listen creates the state directory and opens the socket there, for its owner alone.
func Listen(stateDir string) (net.Listener, error) {
	if err := os.MkdirAll(stateDir, 0o700); err != nil {
		return nil, fmt.Errorf("create --state-dir: %w: run as root, or give another", err)
	}
	dir, err := os.Open(filepath.Clean(stateDir))
	if err != nil {
		return nil, fmt.Errorf("open --state-dir: %w: run as root, or give another", err)
	}
	if unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
		return nil, errors.Join(fmt.Errorf("%w %q: stop it, or give this one its own", ErrInUse, stateDir), dir.Close())
	}
	_ = os.Remove(filepath.Join(stateDir, drainedFile)) // It is there after a drain by signal.
	path := socketPath(dir)
	_ = os.Remove(path) // a killed UPF leaves it behind; if it stays, listening fails
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the local socket in %q: %w", stateDir, err), dir.Close())
	}
	locked := lockedListener{listener, dir}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, locked.Close())
	}
	return locked, nil
}
