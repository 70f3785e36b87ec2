// Package lab builds throw-away networks out of namespaces, veth pairs and bridges.
//
// Namespaces and mounts are anonymous and held by file descriptors alone. So labs never
// collide, and the kernel removes all of one when its process dies, even by SIGKILL.
package lab

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// ErrPrivilege says that this process may not make namespaces or mounts.
var ErrPrivilege = errors.New("making network namespaces needs root: run it with sudo, or in a container with --privileged")

// A Lab owns hosts and all that runs on them. It is safe for concurrent use.
type Lab struct {
	mu     sync.Mutex
	undo   []func() error
	closed bool
}

// New returns an empty lab, or ErrPrivilege.
func New() (*Lab, error) {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return nil, fmt.Errorf("read this process's capabilities: %w", err)
	}
	const needed = 1<<unix.CAP_SYS_ADMIN | 1<<unix.CAP_NET_ADMIN
	if sets[0].Effective&needed != needed {
		return nil, ErrPrivilege
	}
	return &Lab{}, nil
}

// OnClose has Close call undo, before everything registered earlier.
// On a closed lab it calls undo at once.
func (l *Lab) OnClose(undo func() error) {
	l.mu.Lock()
	closed := l.closed
	if !closed {
		l.undo = append(l.undo, undo)
	}
	l.mu.Unlock()
	if closed {
		_ = undo() // Close has returned, so nobody is left to tell.
	}
}

// Close stops the lab's processes and removes all that it made, newest first.
func (l *Lab) Close() error {
	l.mu.Lock()
	undo := l.undo
	l.undo, l.closed = nil, true
	l.mu.Unlock()
	var errs []error
	for _, f := range slices.Backward(undo) {
		errs = append(errs, f())
	}
	return errors.Join(errs...)
}

// BPFFS mounts a private BPF file system and returns a path that child processes can use too.
func (l *Lab) BPFFS() (string, error) { return l.mount("bpf") }

// TempDir mounts a private tmpfs and returns a path that child processes can use too.
// The path is short enough for Unix sockets.
func (l *Lab) TempDir() (string, error) { return l.mount("tmpfs") }

// mount makes a mount that is attached nowhere, so that it needs no unmounting.
func (l *Lab) mount(fsType string) (string, error) {
	config, err := unix.Fsopen(fsType, unix.FSOPEN_CLOEXEC)
	if err != nil {
		return "", fmt.Errorf("open a %s file system: %w", fsType, err)
	}
	defer func() { _ = unix.Close(config) }()
	if err := unix.FsconfigCreate(config); err != nil {
		return "", fmt.Errorf("create a %s file system: %w", fsType, err)
	}
	fd, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return "", fmt.Errorf("mount a %s file system: %w", fsType, err)
	}
	l.OnClose(func() error { return unix.Close(fd) })
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd), nil
}
