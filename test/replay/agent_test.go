package replay_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"hopon/internal/api"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

// An agent is the upf process on a host, through all its restarts.
type agent struct {
	t        *testing.T
	host     *lab.Host
	binary   string
	dirs     []string // the flags that name its directories
	ownFlags []string // They follow the recorded ones, and so override them.
	client   *api.Client
	process  *lab.Process // nil while none should run
}

func newAgent(t *testing.T, l *lab.Lab, host *lab.Host, upf *recording.UPF) *agent {
	a := &agent{t: t, host: host, binary: *otherUPF}
	if a.binary == "" {
		a.binary = labtest.PlainUPF(t)
	}
	state, err := l.TempDir()
	check(t, err)
	pins, err := l.BPFFS()
	check(t, err)
	stateDir := filepath.Join(state, "state")
	a.client = api.NewClient(stateDir)
	a.dirs = []string{"--state-dir", stateDir, "--pin-dir", filepath.Join(pins, "pins")}
	a.ownFlags = []string{
		"--xdp-mode", "native", "--max-sessions", "1024", "--echo-interval", "0", "--heartbeat-interval", "250ms", "--drain-period", "8s",
	}
	// The UPF finds an SMF silent, and ends a drain whose last reports go unanswered, only after all its resends.
	if slices.ContainsFunc(upf.Events, func(e recording.Event) bool { return e.Kind == recording.Cut || e.Kind == recording.Drain }) {
		a.ownFlags = append(a.ownFlags, "--pfcp-t1", "2s", "--pfcp-n1", "1")
	}
	return a
}

func (a *agent) start(flags []string) error {
	process, err := a.host.Start(a.binary, slices.Concat([]string{"run"}, flags, a.dirs, a.ownFlags)...)
	if err != nil {
		return err
	}
	a.process = process
	a.t.Cleanup(func() {
		if a.t.Failed() {
			a.t.Logf("the UPF's log:\n%s", process.Output())
		}
	})
	return nil
}

func (a *agent) unload() error {
	command, err := a.host.Start(a.binary, append([]string{"unload"}, a.dirs...)...)
	if err == nil && command.Wait() != nil {
		return fmt.Errorf("upf unload: %w: %s", command.Wait(), command.Output())
	}
	return err
}

func (a *agent) hasEnded() bool {
	select {
	case <-a.process.Done():
		return true
	default:
		return false
	}
}

func (a *agent) status() (status api.Status, err error) {
	err = a.client.Get(a.t.Context(), api.StatusPath, nil, &status)
	return status, err
}

func (a *agent) findsEverySMFSilent() bool {
	var all api.Associations
	err := a.client.Get(a.t.Context(), api.AssociationsPath, nil, &all)
	for _, association := range all.Associations {
		if !association.Silent {
			return false
		}
	}
	return err == nil
}
