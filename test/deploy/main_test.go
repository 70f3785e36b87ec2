// Package deploy_test runs what deploy/ ships for more than one machine, in the lab.
package deploy_test

import (
	"fmt"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// ownMounts is set once this process has a mount namespace of its own.
const ownMounts = "DEPLOY_TEST_OWN_MOUNTS"

func TestMain(m *testing.M) {
	var err error
	if len(os.Args) == 3 && os.Args[1] == containerArg {
		err = enterContainer(os.Args[2])
	} else if os.Getenv(ownMounts) == "" {
		err = restartWithOwnMounts()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	m.Run()
}

// restartWithOwnMounts makes the nodes' mounts go with the tests, however those end.
func restartWithOwnMounts() error {
	runtime.LockOSThread()
	if unix.Unshare(unix.CLONE_NEWNS) != nil {
		return nil // The tests that need root say so.
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	return unix.Exec(self, os.Args, append(os.Environ(), ownMounts+"=1"))
}
