package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// DrainSignal starts a drain. It is no route, so that the local socket stays one that only reads.
const DrainSignal = unix.SIGUSR1

// drainedFile tells Drain how the UPF ended.
const drainedFile = "drained"

// MarkDrained is for a UPF that is about to exit because its drain is over.
func MarkDrained(stateDir string) error {
	return os.WriteFile(filepath.Join(stateDir, drainedFile), nil, 0o600)
}

// Drain signals the UPF that has a state directory, and waits until it has exited.
func Drain(ctx context.Context, stateDir string) (err error) {
	absent := func(err error) error {
		return fmt.Errorf("no UPF answers in %q: start one, give its --state-dir, or run as root: %w", stateDir, err)
	}
	dir, err := os.Open(stateDir)
	if err != nil {
		return absent(err)
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	pid, err := listenerOf(socketPath(dir))
	if err != nil {
		return absent(err)
	}
	if pid == 0 {
		return errors.New("the UPF is in another PID namespace: run this in its container")
	}
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return absent(err)
	}
	defer func() { err = errors.Join(err, unix.Close(process)) }()
	if err := unix.PidfdSendSignal(process, DrainSignal, nil, 0); err != nil {
		return fmt.Errorf("signal the UPF, process %d: %w: run as root", pid, err)
	}
	for ctx.Err() == nil {
		const milliseconds = 100
		if ended, _ := unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, milliseconds); ended > 0 {
			if os.Remove(filepath.Join(stateDir, drainedFile)) != nil {
				return errors.New("the UPF ended before its drain did, so it may have sessions: start it, and drain it again")
			}
			return nil
		}
	}
	return errors.New("stopped waiting; the drain goes on")
}

// listenerOf returns the process that listens on a socket.
func listenerOf(path string) (pid int, err error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
	if err != nil {
		return 0, err
	}
	file, err := conn.File()
	if err = errors.Join(err, conn.Close()); err != nil {
		return 0, err
	}
	peer, err := unix.GetsockoptUcred(int(file.Fd()), unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err = errors.Join(err, file.Close()); err != nil {
		return 0, err
	}
	return int(peer.Pid), nil
}
