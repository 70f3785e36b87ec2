package netns_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/doctor"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// The doctor names a namespace by a process's main thread, so this one's must stay out of the labs.
func init() { runtime.LockOSThread() }

// A patient is a bed in which the doctor finds nothing, until a test breaks it.
type patient struct {
	*bed
	t *testing.T
}

func newPatient(t *testing.T) patient {
	t.Helper()
	labtest.Need(t, "ip", "ethtool", "nft", "iptables", "nsenter", "sysctl")
	p := patient{wireBed(t), t}
	const withRoomForTunnels = 1564
	check(t, errors.Join(p.host.SetMTU("n3", withRoomForTunnels), p.ran.SetMTU("n3", withRoomForTunnels)))
	p.reveal(p.ran)
	return p
}

// reveal gives a host a process, by which the doctor can find it.
func (p patient) reveal(h *lab.Host) {
	_, err := h.Start("sleep", "infinity")
	check(p.t, err)
}

func (p patient) sh(h *lab.Host, script string) { shell(p.t, h, script) }

func (p patient) doctorArgs(flags ...string) []string {
	return append([]string{"doctor", "--state-dir", p.stateDir, "--pin-dir", p.pinDir}, bedFlags(flags...)...)
}

// examine runs the doctor, and checks that its exit status follows from what it found.
func (p patient) examine(flags ...string) doctor.Report {
	p.t.Helper()
	return p.examineBy(exec.Command(labtest.UPF(p.t), p.doctorArgs(flags...)...))
}

func (p patient) examineBy(cmd *exec.Cmd) (report doctor.Report) {
	p.t.Helper()
	cmd.Args = append(cmd.Args, "--json")
	var out []byte
	var complaint strings.Builder
	cmd.Stderr = &complaint
	err := p.host.Do(func() (err error) {
		out, err = cmd.Output()
		return err
	})
	if json.Unmarshal(out, &report) != nil {
		p.t.Fatalf("the doctor ended with %v: %s%s", err, out, &complaint)
	}
	status := 0
	if slices.ContainsFunc(report.Findings, func(f doctor.Finding) bool { return f.Severity != "warning" }) {
		status = 1
	}
	equal(p.t, "the exit status for "+report.String(), cmd.ProcessState.ExitCode(), status)
	return report
}

// expectFinding returns the first finding of a kind such as "error routes", which must have the words in it.
func (p patient) expectFinding(report doctor.Report, kind, words string) doctor.Finding {
	p.t.Helper()
	for _, f := range report.Findings {
		if f.Severity+" "+f.Check == kind && strings.Contains(f.Cause+f.Remedy+f.Advice, words) && f.Remedy+f.Advice != "" {
			return f
		}
	}
	p.t.Fatalf("want %s with %q, got:\n%v", kind, words, &report)
	panic("unreachable")
}

func (p patient) expectHealth(flags ...string) {
	p.t.Helper()
	if report := p.examine(flags...); len(report.Findings) > 0 {
		p.t.Fatalf("want no finding, got:\n%v", &report)
	}
}

// treat applies all the remedies of a report, and returns how many there were.
func (p patient) treat(report doctor.Report) (applied int) {
	p.t.Helper()
	for _, f := range report.Findings {
		if f.Remedy != "" {
			p.sh(p.host, f.Remedy)
			applied++
		}
	}
	return applied
}

const (
	forwardAll  = forwarding + "; "
	kernelN6    = "--n6-mode kernel"
	closedInput = `nft 'table inet own-rules { chain in { type filter hook input priority 0; policy drop; ct state established accept; meta l4proto icmpv6 accept; %s }; }'`
)

// After the remedies the doctor must find nothing, and the UPF must work.
func TestDoctorNamesEachFaultAndItsRemedyMendsIt(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flags, onHost, onRAN string
		kind, words          string
		advised              string // what a person does, where the doctor can give no command
	}{
		"port down":           {onHost: "sysctl -w net.ipv6.conf.n3.keep_addr_on_down=1; ip link set n3 down", kind: "error interfaces", words: `"n3" is down`},
		"no carrier":          {onRAN: "sysctl -w net.ipv6.conf.n3.keep_addr_on_down=1; ip link set n3 down", kind: "error interfaces", words: "no carrier"},
		"no address":          {onHost: "ip address flush n3", kind: "error interfaces", words: "no IP address", advised: "ip address add 10.3.0.1/24 dev n3"},
		"no port":             {flags: "--n9 n9", kind: "error interfaces", words: `"n9"`, advised: "ip link property add n3 altname n9"},
		"no N4 address":       {onHost: "ip -4 address flush n4", kind: "fatal interfaces", words: "10.4.0.1", advised: "ip address add 10.4.0.1/24 dev n4"},
		"far end without GRO": {onRAN: "ethtool -K n3 gro off", kind: "warning offloads", words: "gro on"},
		"native demanded":     {flags: "--xdp-mode native", onRAN: "ethtool -K n3 gro off", kind: "fatal offloads", words: "gro on"},
		"far end's queues":    {flags: "--xdp-mode native", onHost: "ethtool -L n3 rx 1", onRAN: "ethtool -L n3 tx 2", kind: "fatal queues", words: "sends on 2"},
		"far end's MTU":       {onRAN: "ip link set n3 mtu 1400", kind: "error mtu", words: "exceeds 1400"},
		"no room for tunnels": {onHost: "ip link set n3 mtu 1563", onRAN: "ip link set n3 mtu 1563", kind: "warning mtu", words: "mtu 1564"},
		"no default route":    {onHost: "ip route del default; ip route add 10.7.0.0/16 via 10.6.0.2", kind: "warning routes", words: "no default route"},
		"unknown router":      {onHost: "ip -6 route del default", kind: "warning routes", words: "via ROUTER", advised: "ip route add default via fd00:6::2"},
		"default route on N4": {onHost: "ip route replace default via 10.4.0.2; ip route add 10.7.0.0/16 via 10.6.0.2", kind: "warning routes", words: `leaves by "n4"`},
		"empty table":         {flags: "--network-instance ims=table:7", kind: "error routes", words: "table 7", advised: "ip route add default via 10.6.0.2 table 7"},
		"silent gateway":      {onHost: "ip neighbour add 10.6.0.2 dev n6 nud failed", kind: "warning routes", words: "10.6.0.2", advised: "ping -c 1 -w 30 10.6.0.2"},
		"route into the pool": {flags: kernelN6, onHost: forwardAll + "ip route add 10.45.0.0/24 dev n4", kind: "error routes", words: "10.45.0.0/24"},
		"no forwarding":       {flags: kernelN6, kind: "error forwarding", words: "ip_forward=1"},
		"none on N6 alone":    {flags: kernelN6, onHost: forwardAll + "sysctl -w net.ipv4.conf.n6.forwarding=0", kind: "error forwarding", words: "n6/forwarding=1"},
		"none for IPv6":       {flags: kernelN6, onHost: "sysctl -w net.ipv4.ip_forward=1", kind: "error forwarding", words: "accept_ra=2"},
		"input policy":        {onHost: fmt.Sprintf(closedInput, "udp dport 2152 accept;"), kind: "error firewall", words: "PFCP"},
		"GTP-U closed":        {onHost: fmt.Sprintf(closedInput, "udp dport 8805 accept;"), kind: "warning firewall", words: "echoes"},
		"another SMF's rule": {
			flags: "--allow-smf 10.4.0.2", onHost: fmt.Sprintf(closedInput, "udp dport 2152 accept; ip saddr 10.4.0.9 accept;"),
			kind: "error firewall", words: "saddr 10.4.0.2",
		},
		"iptables rejects":  {onHost: "iptables -A INPUT -p udp --dport 8805 -j REJECT", kind: "error firewall", words: "iptables -t filter -I INPUT"},
		"open for DHCP":     {onHost: "iptables -P INPUT DROP; iptables -A INPUT -p udp --sport 67 --dport 68 -j ACCEPT", kind: "error firewall", words: "PFCP"},
		"output policy":     {onHost: "iptables -P OUTPUT DROP", kind: "error firewall", words: "from UDP port 8805"},
		"Docker's policy":   {flags: kernelN6, onHost: forwardAll + "iptables -P FORWARD DROP; ip6tables -P FORWARD DROP", kind: "error firewall", words: "uplink of UEs"},
		"replies forbidden": {flags: kernelN6, onHost: forwardAll + `nft 'table ip t { chain f { type filter hook forward priority 0; iif n6 drop; }; }'`, kind: "error firewall", words: "replies"},
		"bypassed NAT": {
			onHost: "iptables -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE", kind: "warning nat", words: "--n6-mode kernel",
			advised: "iptables -t nat -F",
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, flags := newPatient(t), strings.Fields(c.flags)
			p.sh(p.host, c.onHost)
			p.sh(p.ran, c.onRAN)
			report := p.examine(flags...)
			p.expectFinding(report, c.kind, c.words)
			equal(t, "whether there is a command", p.treat(report) > 0, c.advised == "")
			p.sh(p.host, c.advised)
			p.expectHealth(flags...)
			p.start(flags...)
			p.attach().exchange(1, 1)
			p.expectHealth(flags...)
		})
	}
}

func TestDoctorJudgesByTheMode(t *testing.T) {
	p := newPatient(t)
	p.sh(p.host, "sysctl -w net.ipv4.conf.all.rp_filter=1; iptables -P FORWARD DROP")
	p.expectHealth()
	p.sh(p.host, "iptables -P FORWARD ACCEPT; iptables -t nat -A POSTROUTING -j MASQUERADE")
	p.sh(p.ran, "ethtool -K n3 gro off")
	p.expectHealth("--nat", "--xdp-mode", "fallback", "--ue-pool", pool.String())

	p.sh(p.host, "iptables -A INPUT -p udp --dport 2152 -j DROP")
	onLoopback := []string{"--nat", "--ue-pool", pool.String(), "--n3", "127.0.0.7"}
	p.sh(p.host, p.expectFinding(p.examine(onLoopback...), "error firewall", "GTP-U").Remedy)
	p.expectHealth(onLoopback...)
}

func TestDoctorChangesNothingAndReadsWell(t *testing.T) {
	p := newPatient(t)
	p.sh(p.host, "iptables -P FORWARD DROP")
	state := func() []string {
		return append(p.footprint(t), shell(t, p.host, "nft list ruleset; tc qdisc; ls "+filepath.Dir(p.pinDir)+" "+filepath.Dir(p.stateDir)))
	}
	before := state()
	process, err := p.host.Start(labtest.UPF(t), p.doctorArgs("--n6-mode", "kernel")...)
	check(t, err)
	expectComplaint(t, process, "faults")
	for _, line := range []string{"ok      kernel\n", "error   forwarding   the host does not forward IPv4", "  $ sysctl -w net.ipv4.ip_forward=1\n"} {
		if !strings.Contains(process.Output(), line) {
			t.Errorf("want %q in:\n%s", line, process.Output())
		}
	}
	equal(t, "the host", state(), before)
}

func TestDoctorQuotesNamesForTheShell(t *testing.T) {
	p := newPatient(t)
	const name = "a'b;$(c)*"
	check(t, lab.Link(labtest.Port(p.host, name, "10.9.0.1/24"), labtest.Port(p.ran, "`d`&", "10.9.0.2/24")))
	check(t, p.ran.SetOffload("`d`&", lab.GRO, false))
	equal(t, "the count of remedies", p.treat(p.examine("--n9", name)), 2)
	p.expectHealth("--n9", name)
}

func TestDoctorFindsTheReversePathFilter(t *testing.T) {
	p := newPatient(t)
	check(t, lab.Link(labtest.Port(p.host, "n6.b", "10.7.0.1/24"), labtest.Port(p.dn, "n6.b", "10.7.0.2/24")))
	p.sh(p.host, forwardAll+"sysctl -w net.ipv4.conf.all.rp_filter=1; ip route replace default via 10.7.0.2")
	flags := strings.Fields(kernelN6 + " --n6 n6 --n6 n6.b")
	p.start(flags...)
	u := p.attach()
	p.n6.send(u.down())
	labtest.Eventually(t, "the filter to drop a packet", func() bool {
		return strings.Contains(output(t, p.host, "nstat", "-as", "TcpExtIPReversePathFilter"), "Filter")
	})
	p.sh(p.host, p.expectFinding(p.examine(flags...), "warning rp_filter", `"n6"`).Remedy)
	p.expectHealth(flags...)
	u.passDown(u.down())
}

func TestDoctorFindsOtherPrograms(t *testing.T) {
	p := newPatient(t)
	labtest.Need(t, "bpftool")
	program := p.otherProgram("stranger")
	n3, err := p.host.Netlink.LinkByName("n3")
	check(t, err)
	for _, attach := range []func() error{
		func() error { return netlink.LinkSetXdpFdWithFlags(n3, program.FD(), unix.XDP_FLAGS_DRV_MODE) },
		func() error { return netlink.LinkSetXdpFdWithFlags(n3, program.FD(), unix.XDP_FLAGS_SKB_MODE) },
		func() error {
			l, err := link.AttachXDP(link.XDPOptions{Program: program, Interface: n3.Attrs().Index})
			if err == nil {
				p.lab.OnClose(l.Close)
			}
			return err
		},
	} {
		check(t, p.host.Do(attach))
		p.expectFinding(p.examine("--xdp-mode", "native"), "fatal xdp", "stranger")
		p.sh(p.host, p.expectFinding(p.examine(), "warning xdp", "stranger").Remedy)
		p.expectHealth()
	}

	for _, mode := range []string{"native", "fallback"} {
		other := newUPF(t, p.lab, p.host)
		other.run(bedFlags("--xdp-mode", mode)...)
		report := p.examine()
		p.expectFinding(report, "fatal xdp", "another UPF")
		p.expectFinding(report, "fatal sockets", "10.4.0.1:8805")
		p.expectFinding(report, "fatal sockets", "10.3.0.1:2152")
		other.unload()
		p.expectHealth()
	}
}

func TestDoctorOnDriversAndFarEndsThatItCannotMend(t *testing.T) {
	p := newPatient(t)
	p.sh(p.host, "ip link add n9 up mtu 1544 link n3 type macvlan; ip address add 10.9.0.1/24 dev n9")
	p.expectFinding(p.examine("--n9", "n9"), "warning driver", "macvlan")
	p.expectFinding(p.examine("--n9", "n9", "--xdp-mode", "native"), "fatal driver", "macvlan")
	p.expectHealth("--n9", "n9", "--xdp-mode", "fallback")

	check(t, p.dn.SetOffload("n6", lab.GRO, false))
	equal(t, "the remedy for a far end out of sight", p.expectFinding(p.examine(), "warning offloads", "ethtool -K DEV gro on").Remedy, "")
	p.reveal(p.dn)
	p.treat(p.examine())
	p.expectHealth()
}

func TestDoctorReadsARunningUPF(t *testing.T) {
	p := newPatient(t)
	equal(t, "whether the UPF runs", p.examine().Running, false)
	p.start()
	u := p.attach()
	u.passUp(several(3, u.up)...)
	report := p.examine()
	equal(t, "whether the UPF runs", report.Running, true)
	p.expectFinding(report, "warning traffic", "ip route add 10.45.0.0/16 via 10.6.0.1")
	u.passDown(u.down())
	p.expectHealth()

	p.sh(p.host, "ip route del default")
	labtest.Eventually(t, "a drop", func() bool { u.send(u.up()); return p.drops()["no_route"] > 0 })
	p.expectFinding(p.examine(), "warning traffic", "no_route")
}

// The doctor and the remedies share a mount namespace, which ends with the test.
func TestDoctorFindsTheBPFFS(t *testing.T) {
	p := newPatient(t)
	dir := filepath.Join(t.TempDir(), "pin's dir")
	holder, err := p.host.Start("unshare", "--mount", "sh", "-c", "echo inside; exec sleep infinity")
	check(t, err)
	labtest.Eventually(t, "a mount namespace", func() bool { return holder.Output() != "" })
	enter := []string{"--mount", "--target", fmt.Sprint(holder.PID())}
	sh := func(script string) { output(t, p.host, "nsenter", append(enter, "sh", "-ec", script, dir)...) }
	examine := func() doctor.Report {
		return p.examineBy(exec.Command("nsenter", slices.Concat(enter, []string{labtest.UPF(t)}, p.doctorArgs("--pin-dir", dir))...))
	}
	sh(p.expectFinding(examine(), "fatal bpffs", "not in a bpffs").Remedy)
	equal(t, "the findings", examine().Findings, nil)
	sh(`mount -o remount,ro "$0"`)
	sh(p.expectFinding(examine(), "fatal bpffs", "read-only").Remedy)
	equal(t, "the findings", examine().Findings, nil)
}

// The capabilities in the remedy must be enough for the UPF, and each must be needed.
func TestDoctorFindsCapabilities(t *testing.T) {
	p := newPatient(t)
	labtest.Need(t, "setpriv", "setcap")
	dir := p.homeOfNobody()
	output(t, p.host, "install", "--directory", "--owner=65534", dir+"/state")
	asNobody := func(command string) []string {
		return append([]string{
			"--mount", "sh", "-ec", `mount -t bpf bpf "$0/bpf"; chown 65534 "$0/bpf"; exec setpriv --reuid=65534 --regid=65534 --clear-groups "$0/upf" "$@"`, dir, command,
		}, bedFlags("--state-dir", dir+"/state", "--pin-dir", dir+"/bpf", "--max-sessions", "1024")...)
	}
	examine := func() doctor.Report { return p.examineBy(exec.Command("unshare", asNobody("doctor")...)) }
	remedy := p.expectFinding(examine(), "fatal capabilities", "lacks cap_bpf, cap_perfmon, cap_net_admin, cap_net_raw").Remedy
	for _, one := range []string{"cap_bpf,", "cap_perfmon,", "cap_net_admin,", ",cap_net_raw"} {
		p.sh(p.host, strings.Replace(remedy, one, "", 1))
		p.expectFinding(examine(), "fatal capabilities", "lacks "+strings.Trim(one, ","))
		process, err := p.host.Start("unshare", asNobody("run")...)
		check(t, err)
		expectComplaint(t, process)
	}
	p.sh(p.host, remedy)
	equal(t, "the count of faults", new(examine()).Faults(), 0)
	process, err := p.host.Start("unshare", asNobody("run")...)
	check(t, err)
	p.associateFrom(smfAddr, n4Addr)
	p.attach().exchange(1, 1)
	check(t, process.Stop())

	bounded := exec.Command("setpriv", append([]string{"--bounding-set=-net_raw", labtest.UPF(t)}, p.doctorArgs()...)...)
	p.expectFinding(p.examineBy(bounded), "fatal capabilities", "--cap-add CAP_NET_RAW")
}

// A start must name what is missing too, for someone who has not run the doctor.
func TestDoctorProbesTheKernel(t *testing.T) {
	p := newPatient(t)
	labtest.Need(t, "setarch")
	old := exec.Command("setarch", append([]string{"--uname-2.6", labtest.UPF(t)}, p.doctorArgs()...)...)
	p.expectFinding(p.examineBy(old), "warning kernel", "older than 6.1")

	for words, refusal := range map[string]struct {
		command uint32
		with    unix.Errno
	}{
		"cannot load any XDP program": {unix.BPF_PROG_LOAD, unix.ENOSYS},
		"forbidden":                   {unix.BPF_PROG_LOAD, unix.EPERM},
		"the map type RingBuf":        {unix.BPF_MAP_CREATE, unix.EINVAL},
	} {
		binary, done := labtest.UPF(t), make(chan struct{})
		go func() {
			defer close(done)
			runtime.LockOSThread() // for good, so that the filter ends with the goroutine
			check(t, refuseBPF(refusal.command, refusal.with))
			p.expectFinding(p.examineBy(exec.Command(binary, p.doctorArgs()...)), "fatal kernel", words)
			p.expectStartToSay(binary, words)
		}()
		<-done
	}
}

// expectStartToSay runs upf run from this thread, which launch does not. It must give up with those words.
func (p patient) expectStartToSay(binary, words string) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), labtest.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, binary, append([]string{"run"}, p.doctorArgs()[1:]...)...)
	var out []byte
	err := p.host.Do(func() (err error) {
		out, err = cmd.CombinedOutput()
		return err
	})
	if cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), words) {
		p.t.Errorf("upf run ended with %v, want status 1 and %q:\n%s", err, words, out)
	}
}

// refuseBPF has one command of bpf(2) fail for this thread and its children, as on a kernel without it.
func refuseBPF(command uint32, with unix.Errno) error {
	const load, jumpIfEqual, numberAt, firstArgumentAt = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, 0, 16
	filter := []unix.SockFilter{
		{Code: load, K: numberAt}, {Code: jumpIfEqual, K: unix.SYS_BPF, Jf: 3},
		{Code: load, K: firstArgumentAt}, {Code: jumpIfEqual, K: command, Jf: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(with)}, {Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(program))); errno != 0 {
		return errno
	}
	return nil
}
