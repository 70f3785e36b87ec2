package main

import (
	"bufio"
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"hopon/internal/lab/labtest"
)

func TestTheLogIsForPeopleOnATerminal(t *testing.T) {
	t.Setenv("NO_COLOR", "1")
	open := func(path string) *os.File {
		file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
		labtest.Check(t, err)
		t.Cleanup(func() { labtest.Check(t, file.Close()) })
		return file
	}
	screen := open("/dev/ptmx")
	labtest.Check(t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(screen.Fd()), unix.TIOCGPTN)
	labtest.Check(t, err)

	log := newLogger(open(fmt.Sprint("/dev/pts/", number)), zerolog.InfoLevel)
	log.Debug().Msg("hidden")
	log.Info().Str("mode", "native").Msg("attached")
	line, err := bufio.NewReader(screen).ReadString('\n')
	if err != nil || !regexp.MustCompile(`^\d\d:\d\d:\d\d INF attached mode=native\s+$`).MatchString(line) {
		t.Errorf("the terminal shows %q, %v", line, err)
	}
}
