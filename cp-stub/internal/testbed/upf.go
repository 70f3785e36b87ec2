package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"hopon/cp-stub/internal/topology"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

const (
	// labSessions is more than a topology can subscribe, and few enough for a quick start.
	labSessions = 4096
	// addressesPerSession is how many addresses of a sessionless service take the memory of one session.
	addressesPerSession = 32
	// logLines is how much of a UPF's log a failure shows.
	logLines = 15
)

func findUPF(given string) (string, error) {
	if given != "" {
		return exec.LookPath(given)
	}
	// Look beside the path that cp-stub was run by first. The kernel's path has symbolic links resolved, so it may
	// be in another directory.
	invoked, _ := exec.LookPath(os.Args[0])
	resolved, _ := os.Executable()
	for _, self := range []string{invoked, resolved} {
		if dir, _ := filepath.Split(self); dir != "" {
			if path, err := exec.LookPath(dir + "upf"); err == nil {
				return path, nil
			}
		}
	}
	path, err := exec.LookPath("upf")
	if err != nil {
		return "", errors.New("found no upf beside cp-stub or on the PATH: build it with make, or name it with --upf-binary")
	}
	return path, nil
}

func (t *Testbed) startUPF(host *lab.Host, binary string, n4 netip.Addr, config topology.UPF) error {
	state, stateErr := t.lab.TempDir()
	pins, pinsErr := t.lab.BPFFS()
	if err := errors.Join(stateErr, pinsErr); err != nil {
		return err
	}
	sessions, pools := labSessions, t.Topology.Pools(config.DNN)
	for _, service := range t.Topology.Services {
		if service.UPF == config.Name {
			sessions += service.Size() / addressesPerSession
		}
	}
	if config.Addresses == "upf" {
		pools = config.Pools // It must not hand out another anchor's addresses.
	}
	t.stateDirs[config.Name] = filepath.Join(state, "upf")
	args := []string{
		"run", "--n4", n4.String(), "--n3", "n3", "--n6", "n6", "--max-sessions", strconv.Itoa(cmp.Or(config.MaxSessions, sessions)),
		"--state-dir", t.stateDirs[config.Name], "--pin-dir", filepath.Join(pins, "upf"), "--metrics", metricsAt.String(),
	}
	if id := cmp.Or(config.Enterprise, t.Topology.Enterprise); id != uint16(smfclient.DefaultEnterprise) {
		args = append(args, "--enterprise-id", strconv.Itoa(int(id)))
	}
	for _, pool := range pools {
		args = append(args, "--ue-pool", pool.String())
	}
	process, err := host.Start(binary, args...)
	if err != nil {
		return err
	}
	t.upfs[host.Name], t.scrapers[host.Name] = process, newScraper(host)
	t.Node(host.Name).Go(func(ctx context.Context) error {
		select {
		case <-ctx.Done():
			return nil
		case <-process.Done():
			return errors.Join(errors.New("the process ended during the run"), process.Wait())
		}
	})
	return nil
}

func (t *Testbed) upfDied() bool {
	for _, process := range t.upfs {
		select {
		case <-process.Done():
			return true
		default:
		}
	}
	return false
}

// stopUPFs fails if a UPF that ran until now does not stop cleanly.
func (t *Testbed) stopUPFs() error {
	if t.upfDied() || len(t.SMFs) == 0 {
		return nil
	}
	var errs []error
	for name, process := range t.upfs {
		if err := process.Stop(); err != nil {
			errs = append(errs, fmt.Errorf("%s did not stop cleanly: %w", name, err))
		}
	}
	return errors.Join(errs...)
}

// Logs returns the end of what each of the lab's UPFs has printed.
func (t *Testbed) Logs() string {
	var b strings.Builder
	for _, config := range t.Topology.UPFs {
		if process := t.upfs[config.Name]; process != nil && process.Output() != "" {
			fmt.Fprintf(&b, "\n%s\n", endOfLog(config.Name, process))
		}
	}
	return b.String()
}

func endOfLog(name string, process *lab.Process) string {
	lines := strings.Split(strings.TrimSpace(process.Output()), "\n")
	return fmt.Sprintf("The log of %s ends:\n    %s", name, strings.Join(lines[max(0, len(lines)-logLines):], "\n    "))
}
