// Package netns_test runs the upf binary in network namespaces, and meets it only on the wire
// and on its command line. The files named harness_* hold what the tests share.
package netns_test

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"testing"
)

func TestMain(m *testing.M) {
	// The tests mostly wait for timers, so more can run than there are CPUs. -parallel overrides this.
	if err := flag.Set("test.parallel", strconv.Itoa(max(6, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	status := m.Run()
	// tshark takes long to start, so it reads the frames of all tests at once.
	faults, err := sentByUPFs.faults()
	if err != nil {
		faults = append(faults, err.Error())
	}
	for _, fault := range faults {
		fmt.Println("FAIL: tshark:", fault)
		status = 1
	}
	os.Exit(status)
}
