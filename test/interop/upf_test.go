package interop_test

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"hopon/internal/api"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

// guideN4Addr is the UPF's N4 address in every guide, and picks the command that the labs run.
const guideN4Addr = "10.4.0.1"

// A upf is the real binary on a host of its own.
type upf struct {
	bed            *bed
	index          int
	host           *lab.Host
	n3Addr, n4Addr netip.Addr
	n6MAC          net.HardwareAddr

	stateDir, pinDir string
	process          *lab.Process // nil while no agent should run
}

func newUPF(b *bed, index int) *upf {
	own := 10*index + 1
	u := &upf{
		bed:    b,
		index:  index,
		host:   labtest.Host(b.t, b.lab, fmt.Sprint("upf", index+1)),
		n3Addr: addr(fmt.Sprint("10.3.0.", own)),
		n4Addr: addr(fmt.Sprint("10.4.0.", own)),
	}
	check(b.t, b.n4.Attach(labtest.Port(u.host, "eth0", u.n4Addr.String()+"/24")))
	check(b.t, b.n3.Attach(labtest.Port(u.host, "eth1", u.n3Addr.String()+"/24")))
	check(b.t, b.n6.Attach(labtest.Port(u.host, "eth2", fmt.Sprintf("10.6.0.%d/24", own), fmt.Sprintf("fd00:6::%d/64", own))))
	check(b.t, u.host.AddRoute(lab.Route{To: netip.MustParsePrefix("0.0.0.0/0"), Via: routerAddr}))
	check(b.t, u.host.AddRoute(lab.Route{To: netip.MustParsePrefix("::/0"), Via: routerAddr6}))
	n6, err := u.host.Netlink.LinkByName("eth2")
	check(b.t, err)
	u.n6MAC = n6.Attrs().HardwareAddr
	state, err := b.lab.TempDir()
	check(b.t, err)
	pins, err := b.lab.BPFFS()
	check(b.t, err)
	u.stateDir = filepath.Join(state, "state")
	u.pinDir = filepath.Join(pins, "pins")
	return u
}

// flags returns the guide's, with this UPF's N4 address.
func (u *upf) flags() []string {
	flags := u.bed.guide.flags(guideN4Addr)
	flags[slices.Index(flags, guideN4Addr)] = u.n4Addr.String()
	flags = append(flags, u.bed.plan.flags...)
	if editor, ok := u.bed.driver.(flagEditor); ok {
		return editor.editFlags(u, flags)
	}
	return flags
}

// start runs the agent, and returns once it is ready with both ports in native XDP.
func (u *upf) start() {
	u.bed.t.Helper()
	u.run(u.flags())
	u.expectNativeXDP()
}

// run runs the agent with those flags, and returns once it is ready.
func (u *upf) run(flags []string) {
	t := u.bed.t
	t.Helper()
	u.bed.recorder.Starting(u.host, flags)
	process, err := u.host.Start(labtest.PlainUPF(t), slices.Concat([]string{"run", "--state-dir", u.stateDir, "--pin-dir", u.pinDir}, flags)...)
	check(t, err)
	u.process = process
	t.Cleanup(func() {
		if u.process == process && hasEnded(process) {
			t.Errorf("%s ended by itself: %v", u.host.Name, process.Wait())
		}
		u.bed.keepLog(u.host.Name, process)
	})
	u.bed.eventually(u.host.Name+" to start", func() bool {
		if hasEnded(process) {
			t.FailNow()
		}
		return strings.Contains(process.Output(), `"message":"ready"`)
	})
}

// expectNativeXDP asks the kernel, which has the last word on where a program runs.
func (u *upf) expectNativeXDP() {
	const attachedToDriver = 1 // XDP_ATTACHED_DRV
	for _, port := range []string{"eth1", "eth2"} {
		link, err := u.host.Netlink.LinkByName(port)
		check(u.bed.t, err)
		if xdp := link.Attrs().Xdp; xdp == nil || xdp.AttachMode != attachedToDriver {
			u.bed.t.Fatalf("%s of %s is not in native XDP: %+v", port, u.host.Name, xdp)
		}
	}
}

// stop ends the agent with a signal. XDP goes on forwarding.
func (u *upf) stop(signal syscall.Signal) {
	// A packet that the agent has just sent may still count as queued. XDP would send later ones
	// after it to the slow path, where they are lost with the agent.
	await(u.bed, "the number of queued packets", u.queuedPackets, 0)
	process := u.process
	u.process = nil
	process.Signal(signal)
	u.bed.eventually(u.host.Name+" to end", func() bool { return hasEnded(process) })
	u.bed.recorder.Ended(u.host, signal)
}

func (u *upf) queuedPackets() int {
	var status api.Status
	check(u.bed.t, api.NewClient(u.stateDir).Get(u.bed.t.Context(), api.StatusPath, nil, &status))
	return status.Queued
}

// unload ends the agent and its forwarding. The next start is empty, as after a reboot.
func (u *upf) unload() {
	t := u.bed.t
	t.Helper()
	u.stop(syscall.SIGTERM)
	labtest.Output(t, u.host, labtest.PlainUPF(t), "unload", "--state-dir", u.stateDir, "--pin-dir", u.pinDir)
	u.bed.recorder.Note(u.host, recording.Unload)
}

// drain starts `upf drain`. The function that it returns waits for the command and the UPF to end well.
func (u *upf) drain() (wait func()) {
	t := u.bed.t
	t.Helper()
	agent := u.process
	u.bed.recorder.Note(u.host, recording.Drain)
	command, err := u.host.Start(labtest.PlainUPF(t), "drain", "--state-dir", u.stateDir)
	check(t, err)
	u.bed.eventually("the drain to begin", func() bool { return strings.Contains(agent.Output(), `"message":"Draining"`) })
	return func() {
		t.Helper()
		u.process = nil
		u.bed.eventually("the drain to end", func() bool { return hasEnded(command) && hasEnded(agent) })
		if command.Wait() != nil || agent.Wait() != nil {
			t.Fatalf("upf drain ended with %v, and the UPF with %v:\n%s", command.Wait(), agent.Wait(), command.Output())
		}
		u.bed.recorder.Note(u.host, recording.Drained)
	}
}

// metric returns the sum of the series whose name and labels start with that text.
func (u *upf) metric(start string) (sum int) {
	t := u.bed.t
	t.Helper()
	text, err := api.NewClient(u.stateDir).Metrics(t.Context())
	check(t, err)
	for line := range strings.Lines(string(text)) {
		if strings.HasPrefix(line, start) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			check(t, err)
			sum += int(value)
		}
	}
	return sum
}

func (u *upf) awaitMetric(start string, want int) {
	u.bed.t.Helper()
	await(u.bed, start+" of "+u.host.Name, func() int { return u.metric(start) }, want)
}

// awaitDrops waits until this run of the agent has counted that many drops for the reason.
func (u *upf) awaitDrops(reason string, want int) {
	u.bed.t.Helper()
	u.awaitMetric(`hopon_dropped_packets_total{reason="`+reason+`"}`, want)
}

// sessions returns what the local API says of the UPF's sessions.
func (u *upf) sessions() (all []api.Session) {
	t := u.bed.t
	t.Helper()
	check(t, api.NewClient(u.stateDir).Sessions(t.Context(), func(page []api.Session) error {
		all = append(all, page...)
		return nil
	}))
	return all
}

func (u *upf) awaitSessions(want int) {
	u.bed.t.Helper()
	await(u.bed, "the number of sessions on "+u.host.Name, func() int { return len(u.sessions()) }, want)
}

// awaitBuffered waits until the UPF's sessions hold that many packets in all.
func (u *upf) awaitBuffered(want int) {
	u.bed.t.Helper()
	await(u.bed, "the number of packets that "+u.host.Name+" buffers", func() (packets int) {
		for _, s := range u.sessions() {
			packets += s.Traffic.Buffered
		}
		return packets
	}, want)
}

const (
	sentReports     = `hopon_pfcp_messages_total{direction="sent",type="session_report_request"}`
	answeredReports = `hopon_pfcp_messages_total{direction="received",type="session_report_response"}`
)

// awaitAnsweredReports waits until the SMF has answered that many Session Report Requests of this run.
func (u *upf) awaitAnsweredReports(count int) {
	u.bed.t.Helper()
	u.awaitMetric(answeredReports, count)
}

// awaitFastPath repeats traffic until the agent sees none of it. The first packets pass the agent
// while it resolves their next hops, and those behind them follow them for a moment.
func (u *upf) awaitFastPath(traffic func()) {
	const slowPackets = "hopon_slow_path_packets_total"
	u.bed.t.Helper()
	u.bed.eventually("traffic that XDP forwards alone", func() bool {
		before := u.metric(slowPackets)
		traffic()
		return u.metric(slowPackets) == before
	})
}
