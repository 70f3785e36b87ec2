package netns_test

import (
	"testing"

	"hopon/internal/smfclient"
)

func TestFailedStartsLeaveTheOldStateForwarding(t *testing.T) {
	b := wireBed(unrecorded(t))
	b.start()
	traffic := b.startMeasuredEcho()
	b.kill()
	for flag, value := range map[string]string{
		"--max-sessions": "2048", "--session-memory": "4096", "--ue-pool": "10.45.0.0/17",
		"--network-instance": "ims=table:100", "--n4": n4Addr6.String(), "--node-id": "upf.example",
	} {
		expectComplaint(t, b.launch(bedFlags(flag, value)...), flag, "upf unload")
		traffic.flows()
	}
	for flag, dir := range map[string]string{"--state-dir": b.stateDir, "--pin-dir": b.pinDir} {
		expectComplaint(t, b.launch(bedFlags(flag, dir+"-mistyped")...), flag)
		traffic.flows()
	}
	squatter, err := b.host.ListenUDP(pfcpAt(n4Addr))
	check(t, err)
	expectComplaint(t, b.launch(bedFlags()...), "N4", "in use")
	check(t, squatter.Close())

	b.takeOver(1)
	traffic.audit()
}

func TestOtherSettingsMayChangeAndAllMayWithNoSessions(t *testing.T) {
	b := newBed(t)
	u := b.attachIdle()
	b.kill()
	b.takeOver(1, "--buffer-packets", "2", "--heartbeat-interval", "1s", "--hold-down", "1s")
	sent := several(3, u.down)
	b.n6.send(sent...)
	u.report(reportDLDR)
	b.expectDrops(drops{"buffer_full": 1})
	u.wake(sent[:2]...)

	u.release()
	b.kill()
	b.startEmpty("--max-sessions", "2048", "--ue-pool", "10.46.0.0/16")
	b.smf.associate(n4Addr)
	u.downlinkFAR().Action = smfclient.Forward
	u.establish().exchange(1, 1)
}
