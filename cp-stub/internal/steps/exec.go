package steps

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"time"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/lab"
)

func init() { scenario.Register[command]("exec") }

// command runs a program in a UE or on a server, with no shell.
type command struct {
	In      string        `yaml:"in,required" name:"ue server"`
	Command []string      `yaml:"command,required" range:"1 1000"`
	Timeout time.Duration `yaml:"timeout"`
	Until   string        `yaml:"until"`
	Expect  struct {
		Status count  `yaml:"status"`
		Output string `yaml:"output"`
	} `yaml:"expect"`
}

func (c *command) Defaults() { c.Timeout = time.Minute }

func (c *command) Check() error {
	if c.Until != "" && (c.Expect.Status != count{} || c.Expect.Output != "") {
		return errors.New("a command with until is left running, so it has no result: remove until or expect")
	}
	return nil
}

func (c *command) Run(ctx context.Context, r *scenario.Run) error {
	var host *lab.Host
	if u := r.UEs[c.In]; u != nil {
		host = u.Host
	} else {
		host = r.Servers[c.In].Host
		if host == nil {
			return fmt.Errorf("%s is another machine: run the command there yourself, and remove this step", c.In)
		}
	}
	fill, words := placeholders(r), make([]string, len(c.Command))
	for i, word := range c.Command {
		words[i] = fill.Replace(word)
	}
	process, err := host.Start(words[0], words[1:]...)
	if errors.Is(err, exec.ErrNotFound) {
		return fmt.Errorf("%q is not on the PATH: install it, and give each argument as an item of its own", words[0])
	} else if err != nil {
		return err
	}
	err = c.await(ctx, process)
	r.Report("exec", "%s", strings.TrimSpace(fmt.Sprintf("%s$ %s\n%s", c.In, strings.Join(words, " "), process.Output())))
	if err != nil || c.Until != "" {
		return err
	}
	var status uint64
	if exit, failed := errors.AsType[*exec.ExitError](process.Wait()); failed {
		status = uint64(uint8(exit.ExitCode())) // 255 after a signal
	}
	if want := fill.Replace(c.Expect.Output); !strings.Contains(process.Output(), want) {
		err = fmt.Errorf("output: expected it to hold %q", want)
	}
	return errors.Join(c.Expect.Status.check("status", status), err)
}

// await returns when the process has ended or, with until, has printed that.
func (c *command) await(ctx context.Context, process *lab.Process) error {
	ctx, cancel := context.WithTimeoutCause(ctx, c.Timeout, fmt.Errorf("still waiting after %v: raise timeout if it needs longer", c.Timeout))
	defer cancel()
	printed := func() bool { return c.Until != "" && strings.Contains(process.Output(), c.Until) }
	for poll := time.Tick(5 * time.Millisecond); !printed(); {
		select {
		case <-poll:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-process.Done():
			if c.Until != "" && !printed() {
				return fmt.Errorf("it ended without printing %q", c.Until)
			}
			return nil
		}
	}
	return nil
}

// placeholders turns {name} and {name.ipv6} into the addresses of a server, or of a UE's first session.
func placeholders(r *scenario.Run) *strings.Replacer {
	var pairs []string
	add := func(name string, addrs []netip.Addr) {
		for _, addr := range addrs { // Of equal patterns, a Replacer takes the first.
			if addr.Is4() {
				pairs = append(pairs, "{"+name+"}", addr.String())
			} else {
				pairs = append(pairs, "{"+name+".ipv6}", addr.String())
			}
		}
	}
	for name, server := range r.Servers {
		add(name, server.Addresses)
	}
	for name, u := range r.UEs {
		if session, err := u.Session(1); err == nil {
			add(name, session.Addresses)
		}
	}
	return strings.NewReplacer(pairs...)
}
