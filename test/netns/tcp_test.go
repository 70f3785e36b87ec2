package netns_test

import "testing"

func TestKernelTCPCrossesEachWay(t *testing.T) {
	atUE, atServer := newBed(t).attach().connect()
	transfer(t, atUE, atServer)
	transfer(t, atServer, atUE)
}
