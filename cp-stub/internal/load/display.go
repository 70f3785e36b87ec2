package load

import (
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A display shows the present stage: in one line that a terminal redraws, or else in a line a second.
type display struct {
	out    *os.File
	closed chan struct{}

	mu     sync.Mutex
	status func() string
}

func newDisplay(out *os.File) *display {
	d := &display{out: out, closed: make(chan struct{})}
	interval := time.Second
	if _, terminal := d.width(); terminal {
		interval /= 5
	}
	go func() {
		for ticks := time.Tick(interval); ; {
			select {
			case <-ticks:
				d.mu.Lock()
				d.draw()
				d.mu.Unlock()
			case <-d.closed:
				return
			}
		}
	}()
	return d
}

func (d *display) width() (columns int, terminal bool) {
	size, err := unix.IoctlGetWinsize(int(d.out.Fd()), unix.TIOCGWINSZ)
	if err != nil || size.Col == 0 {
		return 0, false
	}
	return int(size.Col), true
}

// print writes over a terminal's status line. A display that cannot be written must not end a run.
func (d *display) print(text string) {
	if _, terminal := d.width(); terminal {
		text = "\r\x1b[K" + text
	}
	_, _ = d.out.WriteString(text)
}

func (d *display) draw() {
	if d.status == nil {
		return
	}
	if columns, terminal := d.width(); terminal {
		d.print(fmt.Sprintf("%.*s", columns-1, d.status())) // A line that wraps cannot be redrawn.
	} else {
		d.print(d.status() + "\n")
	}
}

// show starts a stage.
func (d *display) show(status func() string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status = status
	d.draw()
}

// say prints a line that stays.
func (d *display) say(format string, args ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.print(fmt.Sprintf(format+"\n", args...))
}

func (d *display) close() {
	close(d.closed)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status = nil
	d.print("")
}
