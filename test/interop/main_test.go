// Package interop_test runs the upf binary under other projects' SMFs, which it drives over their
// service-based interface. docs/interop.md says how to run it.
//
// The files named scenario_* say what is checked, once for all SMFs. The files named for an SMF
// hold what is peculiar to it. The rest is the lab, and the stand-ins for the AMF, gNBs and UEs.
package interop_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

// smfVariables name the SMFs' binaries.
var smfVariables = []string{"OPEN5GS_SMF", "FREE5GC_SMF", "SDCORE_SMF"}

func TestMain(m *testing.M) {
	// The scenarios mostly wait for timers, so more can run than there are CPUs. -parallel overrides this.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	var absent []string
	for _, variable := range smfVariables {
		if os.Getenv(variable) == "" {
			absent = append(absent, variable)
		}
	}
	if len(absent) == len(smfVariables) {
		fmt.Printf("There is no SMF to run. Set one or more of %s to the path of its binary: see docs/interop.md.\n", strings.Join(absent, ", "))
		os.Exit(1)
	}
	status := m.Run()
	for _, variable := range absent {
		fmt.Printf("ABSENT: %s is not set, so nothing was run under that SMF.\n", variable)
	}
	os.Exit(status)
}
