package lab

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"hopon/internal/settings"
)

const (
	// outputLimit is how much of the end of a process's output is kept.
	outputLimit = 1 << 20
	// stopLimit is how long a process has between SIGTERM and SIGKILL.
	stopLimit = 10 * time.Second
)

// A Process is a program running inside a host.
type Process struct {
	cmd    *exec.Cmd
	output tail
	done   chan struct{}
	err    error // set before done closes
}

// Start runs a program inside the host, with no shell. It is stopped with the lab,
// and killed if this process dies. It does not inherit the settings of the machine's own UPF.
func (h *Host) Start(program string, args ...string) (*Process, error) {
	p := &Process{cmd: exec.Command(program, args...), done: make(chan struct{})}
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, settings.Prefix) })
	p.cmd.Stdout, p.cmd.Stderr = &p.output, &p.output
	// In a group of its own, it does not get the terminal's Ctrl-C before its turn to stop.
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	p.cmd.WaitDelay = time.Second // for descendants that keep the output open
	started := make(chan struct{})
	go func() {
		defer close(p.done)
		// Pdeathsig fires when the starting thread ends, so hold that thread throughout.
		p.err = h.Do(func() error {
			if err := p.cmd.Start(); err != nil {
				return err
			}
			close(started)
			defer p.Signal(syscall.SIGKILL) // descendants would keep the namespace alive
			return p.cmd.Wait()
		})
	}()
	select {
	case <-started:
	case <-p.done:
		if p.cmd.Process == nil {
			return nil, h.wrap("start "+program, p.err)
		}
	}
	h.lab.OnClose(func() error {
		_ = p.Stop() // How it ends matters only to a caller, who can ask Stop or Wait.
		return nil
	})
	return p, nil
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed once the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the process to end. Unless its status is zero, the error holds an *exec.ExitError.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Signal sends a signal to the process and its descendants, unless it has ended.
func (p *Process) Signal(signal syscall.Signal) {
	select {
	case <-p.done:
	default:
		_ = syscall.Kill(-p.PID(), signal) // It fails only if they have just ended.
	}
}

// Stop sends SIGTERM, then SIGKILL if need be, and returns what Wait does.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.done:
		return p.err
	case <-time.After(stopLimit):
		p.Signal(syscall.SIGKILL)
		return fmt.Errorf("ignored SIGTERM for %v: %w", stopLimit, p.Wait())
	}
}

// Output returns the standard output and error so far.
func (p *Process) Output() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return string(p.output.text)
}

// tail keeps the last outputLimit octets written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, b...)
	t.text = t.text[max(0, len(t.text)-outputLimit):]
	return len(b), nil
}
