package netns_test

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/packets"
	"hopon/internal/smfclient"
)

// A capture is a running `upf capture`.
type capture struct {
	*lab.Process
	b    *bed
	path string
}

func (b *bed) launchCapture(flags ...string) capture {
	b.t.Helper()
	labtest.Need(b.t, "tshark")
	path := filepath.Join(b.t.TempDir(), "ue.pcapng")
	p, err := b.host.Start(labtest.UPF(b.t), append([]string{"capture", "--state-dir", b.stateDir, "-w", path}, flags...)...)
	check(b.t, err)
	return capture{p, b, path}
}

func (b *bed) capture(flags ...string) capture {
	b.t.Helper()
	c := b.launchCapture(flags...)
	settle(func() bool { return strings.Contains(c.Output(), "Capturing") || hasEnded(c.Process) })
	c.expectOutput("Capturing")
	return c
}

func (c capture) expectOutput(words string) {
	c.b.t.Helper()
	if !strings.Contains(c.Output(), words) {
		c.b.t.Fatalf("want %q, got:\n%s", words, c.Output())
	}
}

// end interrupts the capture, and returns its frames as tshark reads them.
func (c capture) end(captured int) []string {
	c.b.t.Helper()
	c.Signal(syscall.SIGINT)
	err := c.Wait()
	c.expectOutput(fmt.Sprintf("Captured %d packets, and missed 0.", captured))
	check(c.b.t, err)
	return c.frames()
}

// frames has a row for each: packet ID, interface, direction, TEID, the user's source, and the comment.
func (c capture) frames() (rows []string) {
	c.b.t.Helper()
	args := []string{"-n", "-r", c.path, "-T", "fields", "-E", "occurrence=l"}
	for _, field := range strings.Fields("frame.packet_id frame.interface_name frame.packet_flags_direction gtp.teid ipv6.src ip.src frame.comment _ws.malformed") {
		args = append(args, "-e", field)
	}
	for line := range strings.Lines(output(c.b.t, c.b.host, "tshark", args...)) {
		if fields := strings.Split(line, "\t"); len(fields) > 1 { // the rest is its warning to root
			fields[2] = map[string]string{"0x00000001": "in", "0x00000002": "out"}[fields[2]]
			if fields[4] != "" {
				fields[5] = ""
			}
			if strings.HasPrefix(fields[1], "hopon") {
				fields[1] = "veth"
			}
			rows = append(rows, strings.Join(strings.Fields(strings.Join(fields, " ")), " "))
		}
	}
	return rows
}

// programs lists the XDP programs on the UPF's host.
func (b *bed) programs() map[string]uint32 {
	b.t.Helper()
	links, err := b.host.Netlink.LinkList()
	check(b.t, err)
	ids := map[string]uint32{}
	for _, l := range links {
		if xdp := l.Attrs().Xdp; xdp != nil && xdp.Attached {
			ids[l.Attrs().Name] = xdp.ProgId
		}
	}
	return ids
}

func (b *bed) pins() (names []string) {
	entries, _ := os.ReadDir(b.pinDir) // There is none after an unload.
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func (b *bed) trace(args ...string) packets.Pass {
	b.t.Helper()
	var trace packets.Trace
	check(b.t, json.Unmarshal([]byte(b.command(append([]string{"trace", "--json"}, args...)...)), &trace))
	equal(b.t, "the number of passes", len(trace.Passes), 1)
	return trace.Passes[0]
}

// tcpdump sees no user traffic, since XDP takes it first.
func TestCaptureShowsAUEsPacketsWithTheirVerdictsInEveryMode(t *testing.T) {
	t.Parallel()
	const toN6, toN3, routed = "forwarded: out of n6", "forwarded: out of n3", "routed: handed to the host's routing and firewall"
	for mode, c := range map[string]struct {
		flags                    []string
		upTo                     string
		upVerdict, downFrom, via string
	}{
		"native":   {[]string{"--xdp-mode", "native"}, "n6", toN6, "n6", ""},
		"fallback": {[]string{"--xdp-mode", "fallback"}, "n6", toN6, "n6", ""},
		"kernel":   {[]string{"--n6-mode", "kernel"}, "veth", routed, "veth", ", from the host's routing"},
	} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			if mode == "kernel" {
				check(t, b.host.Sysctl("net.ipv4.ip_forward", "1"))
			}
			b.start(c.flags...)
			u, other := b.attachFast(), b.plan()
			u.addFlow(10, "permit out ip from 192.0.2.66 to assigned")
			u.FARs = append(u.FARs, smfclient.FAR{ID: 3, Action: smfclient.Drop})
			u.PDRs[2].FAR = 3
			u.update()
			other.establish()
			programs, pins := b.programs(), b.pins()

			capture := b.capture("--ue", u.v4.String())
			other.exchange(1, 1)
			u.exchange(1, 1)
			u.send(u.to(addr("192.0.2.66"), discardPort).up())
			b.expectDrops(drops{"far_drop": 1})
			up, down := fmt.Sprintf("0x%08x", u.uplink.TEID), fmt.Sprintf("0x%08x", u.teid)
			equal(t, "the capture", capture.end(3), []string{
				fmt.Sprintf("1 n3 in %s %v before: %s", up, u.v4, c.upVerdict),
				fmt.Sprintf("1 %s out %v after: %s", c.upTo, u.v4, c.upVerdict),
				fmt.Sprintf("2 %s in %v before%s: %s", c.downFrom, server, c.via, toN3),
				fmt.Sprintf("2 n3 out %s %v after: %s", down, server, toN3),
				fmt.Sprintf("3 n3 in %s %v before: dropped: far_drop", up, u.v4),
			})
			equal(t, "the programs", b.programs(), programs)
			equal(t, "the pins", b.pins(), pins)

			equal(t, "the uplink's trace", b.trace(u.v4.String(), server.String()).Verdict.String(), c.upVerdict)
			equal(t, "the downlink's trace", b.trace(server.String(), u.v4.String()).Verdict.String(), toN3)
		})
	}
}

func TestCaptureSeesGTPUThatComesByTheSocket(t *testing.T) {
	b := wireBed(t)
	b.run("--n4", "127.0.0.7", "--n3", "127.0.0.7", "--n6", "n6", "--ue-pool", pool.String())
	b.cp, b.gnb = b.host, newEndpoint(t, b.host, addr("127.0.0.1"))
	b.smf = b.newSMF(addr("127.0.0.4"))
	b.smf.associate(addr("127.0.0.7"))
	u := b.attach()
	b.expectFastPath(func() { u.exchange(1, 0) })
	capture := b.capture("--teid", fmt.Sprint(u.uplink.TEID), "--teid", fmt.Sprintf("%#x", u.teid))
	u.exchange(1, 1)
	const unresolved = "slow_path: its next hop is unresolved, and the agent sends it if that changes"
	equal(t, "the capture", capture.end(2), []string{
		fmt.Sprintf("1 veth in 0x%08x %v before, from the agent: forwarded: out of n6", u.uplink.TEID, u.v4),
		fmt.Sprintf("1 n6 out %v after: forwarded: out of n6", u.v4),
		fmt.Sprintf("2 n6 in %v before: %s", server, unresolved),
		fmt.Sprintf("2 agent out 0x%08x %v after: %s", u.teid, server, unresolved),
	})
}

func TestTraceAndCaptureOfAnIdleUE(t *testing.T) {
	b := wireBed(t)
	_, _, instances := b.wireInstances()
	b.start(instances...)
	first := b.attachFast()
	u := b.plan()
	u.downlinkFAR().Action, u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = idle, 5000, 9000
	u.establish()
	ue6 := flowOf(u.v6)

	before := b.metrics()
	equal(t, "the table", b.command("trace", u.ue.String(), u.server.String(), "--qfi", "9", "--size", "1200"), fmt.Sprintf(`STAGE    ID%s  FINDING
in       - %[1]s  10.45.0.2 > 192.0.2.1, 1200 octets, in tunnel %#x to 10.3.0.1, QFI 9
session  %#x  found
PDR      1 %[1]s  uplink, precedence 255
QER      1 %[1]s  gate open, MBR 5000 kbit/s
FAR      1 %[1]s  forward to Core
out      - %[1]s  10.45.0.2 > 192.0.2.1, 1200 octets, in no tunnel
verdict  - %[1]s  forwarded: out of n6
`, strings.Repeat(" ", len(fmt.Sprintf("%x", u.session.RemoteSEID()))), u.uplink.TEID, u.session.RemoteSEID()))
	equal(t, "the trace", b.trace(ue6.server.String(), ue6.ue.String()), packets.Pass{
		In: packets.Frame{Source: server6, Destination: u.v6, Size: 100}, SEID: u.session.RemoteSEID(),
		PDR: &packets.PDR{ID: downlinkRule, Precedence: 255}, QERs: []packets.QER{{ID: 1, MBR: 9000}},
		FAR: &packets.FAR{ID: downlinkRule, Action: "buffer"}, Verdict: packets.Verdict{Fate: packets.Buffered},
	})
	after := b.metrics()
	for name := range before {
		if strings.Contains(name, "packets_total") || strings.Contains(name, "buffered") {
			equal(t, name, after[name], before[name])
		}
	}
	b.expectNoReport()

	// Any address of the /64 stands for the UE.
	capture, held := b.capture("--ue", u.v6.Next().String()), ue6.down()
	b.n6.send(held)
	u.report(reportDLDR)
	u.setDownlink(smfclient.Forward)
	u.expect(held)
	equal(t, "the capture", capture.end(2), []string{
		"1 n6 in 2001:db8:d::1 before: buffered: until its downlink can be sent",
		"2 veth in 2001:db8:d::1 before, from the buffer: forwarded: out of n3",
		fmt.Sprintf("2 n3 out 0x%08x 2001:db8:d::1 after: forwarded: out of n3", u.teid),
	})

	piped := b.command("capture", "--ue", u.v4.String(), "--duration", "1ms", "-w", "-")
	_, err := packets.Relay(io.Discard, strings.NewReader(piped))
	check(t, err)

	// Where two sessions have one address, the instance decides.
	twin := first.twin("red", "10.3.0.7").establish()
	ambiguous, err := b.host.Start(labtest.UPF(t), "trace", "--state-dir", b.stateDir, first.v4.String(), server.String())
	check(t, err)
	expectComplaint(t, ambiguous, "give the Network Instance")
	for instance, want := range map[string]*ue{"default": first, "red": twin} {
		up := b.trace(first.v4.String(), server.String(), "--network-instance", instance)
		down := b.trace(server.String(), first.v4.String(), "--network-instance", instance)
		equal(t, "the sessions in "+instance, []uint64{up.SEID, down.SEID}, []uint64{want.session.RemoteSEID(), want.session.RemoteSEID()})
		equal(t, "the downlink's tunnel in "+instance, down.Out.Tunnel.TEID, want.teid)
	}

	for words, flags := range map[string][]string{
		`the UE is "10.45.0"`:     {"--ue", "10.45.0"},
		"--ue or --teid is empty": {"--ue", ""},
		"the count is 0":          {"--count", "0"},
	} {
		refused := b.launchCapture(flags...)
		expectComplaint(t, refused.Process, words)
		if _, err := os.Stat(refused.path); err == nil {
			t.Errorf("%v left a file", flags)
		}
	}
	expectComplaint(t, b.launchCapture("-w", capture.path).Process, "give -w a new file")
}

func TestACaptureEndsWithEitherProcessAndTrafficGoesOn(t *testing.T) {
	b := newBed(t)
	u := b.attachFast()
	programs, pins := b.programs(), b.pins()
	isOff := func() bool { return fmt.Sprint(b.programs(), b.pins()) == fmt.Sprint(programs, pins) }

	capture := b.capture()
	equal(t, "whether the programs are the usual ones", isOff(), false)
	expectComplaint(t, b.launchCapture().Process, "another capture is running")
	capture.Signal(syscall.SIGKILL)
	labtest.Eventually(t, "the usual programs", isOff)
	b.awaitLog("the capture has ended")

	// The wrapper stays, and must go on calling the program with no process to hold that.
	capture = b.capture("--ue", u.v4.String())
	u.exchange(1, 0)
	labtest.Eventually(t, "the packet to be written", func() bool {
		file, err := os.ReadFile(capture.path)
		return err == nil && strings.Contains(string(file), "after: ")
	})
	b.kill()
	expectComplaint(t, capture.Process, "the UPF broke the capture off")
	equal(t, "the frames of the broken capture", len(capture.frames()), 2)
	u.exchange(5, 5)
	b.takeOver(1)
	equal(t, "the pins after the restart", b.pins(), pins)
	u.exchange(1, 1)

	// A UPF that is stopped ends the capture as a limit does.
	programs, capture = b.programs(), b.capture("--teid", fmt.Sprint(u.uplink.TEID))
	u.send(flowOf(addr("10.45.9.9")).up())
	b.expectDrops(drops{"wrong_ue_address": 1})
	check(t, b.disown().Stop())
	check(t, capture.Wait())
	capture.expectOutput("Captured 1 packets")
	equal(t, "whether the programs are the usual ones", isOff(), true)

	b.takeOver(1)
	b.capture()
	b.kill()
	check(t, b.launchUnload().Wait())
	equal(t, "what is left after an unload", b.pins(), nil)
}
