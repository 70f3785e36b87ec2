//go:build qemu

package qemu_test

import (
	"encoding/json"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

const (
	downlinkTEID, qfi = 0x1001, 9
	// tunnelOverhead is IPv4, UDP, and GTP-U with a PDU Session Container.
	tunnelOverhead = 44
	leastTransfer  = 1 << 20
	// oneBuffer is the size to which TCP is clamped on a kernel that cannot redirect larger frames.
	oneBuffer = 3000
)

// attachUE establishes a session over PFCP, and gives the RAN's host the UE's address on a TUN device.
func (s *site) attachUE(mtu int) {
	t := s.t
	t.Helper()
	n4, err := s.host.ListenUDP(netip.AddrPortFrom(smfAddr, smfclient.Port))
	check(t, err)
	association, err := smfclient.New(n4, smfclient.Config{T1: time.Second, Tries: int(patience / time.Second)}).Associate(t.Context(), netip.AddrPortFrom(n4Addr, smfclient.Port))
	check(t, err)
	ue, qers := []netip.Addr{ueAddr}, []uint32{1}
	_, response, err := association.Establish(t.Context(), smfclient.Rules{
		PDRs: []smfclient.PDR{
			{ID: 1, Source: smfclient.Access, Choose: smfclient.IPv4, UE: ue, FAR: 1, QERs: qers},
			{ID: 2, Source: smfclient.Core, UE: ue, FAR: 2, QERs: qers},
		},
		FARs: []smfclient.FAR{
			{ID: 1, Action: smfclient.Forward, Destination: smfclient.Core},
			{ID: 2, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: smfclient.Tunnel{Addr: gnbAddr, TEID: downlinkTEID}},
		},
		QERs: []smfclient.QER{{ID: 1, QFI: qfi}},
	}.Create()...)
	check(t, err)

	radio, err := s.ran.OpenTUN("ue")
	check(t, err)
	s.lab.OnClose(radio.Close)
	check(t, s.ran.SetMTU("ue", mtu))
	check(t, s.ran.AddAddr("ue", netip.PrefixFrom(ueAddr, 32)))
	check(t, s.ran.AddRoute(lab.Route{To: netip.PrefixFrom(serverAddr, 32), Dev: "ue"}))
	n3, err := s.ran.ListenUDP(netip.AddrPortFrom(gnbAddr, gtpu.Port))
	check(t, err)
	s.uplink, s.ueMTU = response.Created(1), mtu
	go relayUplink(radio, n3, s.uplink)
	go relayDownlink(n3, radio)
}

// sendUplink sends one G-PDU into the session's tunnel.
func (s *site) sendUplink(from *net.UDPConn) {
	s.t.Helper()
	packet := gopacket.NewSerializeBuffer()
	header := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolNoNextHeader, SrcIP: ueAddr.AsSlice(), DstIP: serverAddr.AsSlice()}
	check(s.t, header.SerializeTo(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}))
	check(s.t, tunnel(from, s.uplink, packet.Bytes()))
}

func tunnel(from *net.UDPConn, to smfclient.Tunnel, packet []byte) error {
	m := gtpu.Message{Type: gtpu.GPDU, TEID: to.TEID, Extensions: []gtpu.Extension{gtpu.Container(true, qfi)}, Payload: packet}
	_, err := from.WriteToUDPAddrPort(m.Append(nil), netip.AddrPortFrom(to.Addr, gtpu.Port))
	return err
}

// What the relays cannot pass on is lost, as on a radio link.

func relayUplink(radio *os.File, n3 *net.UDPConn, to smfclient.Tunnel) {
	for packet := make([]byte, 1<<16); ; {
		n, err := radio.Read(packet)
		if err != nil {
			return
		}
		_ = tunnel(n3, to, packet[:n])
	}
}

func relayDownlink(n3 *net.UDPConn, radio *os.File) {
	for datagram := make([]byte, 1<<16); ; {
		n, err := n3.Read(datagram)
		if err != nil {
			return
		}
		if m, err := gtpu.Parse(datagram[:n]); err == nil && m.TEID == downlinkTEID {
			_, _ = radio.Write(m.Payload)
		}
	}
}

// carryTCP runs iperf3 each way. The segments must be as large as can be, and take the fast path.
func (s *site) carryTCP() {
	s.t.Helper()
	const headers, slowPath = 52, "hopon_slow_path_packets_total" // IPv4, and TCP with timestamps
	for _, direction := range []string{"uplink", "downlink"} {
		forwarded := `hopon_forwarded_bytes_total{direction="` + direction + `"}`
		bytes, slow := -s.metric(forwarded), -s.metric(slowPath)
		received, mss := s.iperf(direction == "downlink")
		bytes, slow = bytes+s.metric(forwarded), slow+s.metric(slowPath)
		if want := min(s.ueMTU, oneBuffer) - headers; received < leastTransfer || mss != want {
			s.t.Errorf("%s: %d bytes arrived in segments of %d, want at least %d in segments of %d", direction, received, mss, leastTransfer, want)
		}
		// Only the first packets wait for a neighbour.
		if bytes < received || slow > received/mss/10 {
			s.t.Errorf("%s: for %d bytes the UPF counted %d, and %d packets on the slow path", direction, received, bytes, slow)
		}
	}
	for _, h := range []*lab.Host{s.ran, s.dn} {
		s.expectNoDamage(h)
	}
}

// carryFullDatagrams sends one packet of the UE's MTU each way.
func (s *site) carryFullDatagrams() {
	t := s.t
	t.Helper()
	const headers, port = 28, 7
	ends := [2]netip.AddrPort{netip.AddrPortFrom(ueAddr, port), netip.AddrPortFrom(serverAddr, port)}
	var conns [2]*net.UDPConn
	for i, h := range []*lab.Host{s.ran, s.dn} {
		var err error
		conns[i], err = h.ListenUDP(ends[i])
		check(t, err)
	}
	sent, got := make([]byte, s.ueMTU-headers), make([]byte, 1<<16)
	for i := range sent {
		sent[i] = byte(i % 251)
	}
	for from, conn := range conns {
		_, err := conn.WriteToUDPAddrPort(sent, ends[1-from])
		check(t, err)
		check(t, conns[1-from].SetReadDeadline(time.Now().Add(patience)))
		if n, err := conns[1-from].Read(got); err != nil || !slices.Equal(got[:n], sent) {
			t.Errorf("of %d octets from %v, %d arrived (%v)", len(sent), ends[from], n, err)
		}
	}
}

func (s *site) iperf(reverse bool) (received, mss int) {
	s.t.Helper()
	server, err := s.dn.Start("iperf3", "--server", "--one-off", "--forceflush", "--bind", serverAddr.String())
	check(s.t, err)
	s.awaitOutput(server, "Server listening")
	// iperf3 stops once it has written the bytes, so a small window makes sure that most have arrived.
	flags := []string{"--client", serverAddr.String(), "--json", "--window", "128K", "--bytes", strconv.Itoa(2 * leastTransfer)}
	if reverse {
		flags = append(flags, "--reverse")
	}
	client, err := s.ran.Start("iperf3", flags...)
	check(s.t, err)
	var report struct {
		Error string
		Start struct {
			MSS int `json:"tcp_mss_default"`
		}
		End struct {
			Received struct{ Bytes int } `json:"sum_received"`
		}
	}
	if s.await(client) != nil || json.Unmarshal([]byte(client.Output()), &report) != nil || report.Error != "" {
		s.t.Fatalf("iperf3 %v failed:\n%s", flags, client.Output())
	}
	check(s.t, s.await(server))
	return report.End.Received.Bytes, report.Start.MSS
}

// expectNoDamage looks for packets with wrong checksums or lengths, which TCP would hide by sending again.
func (s *site) expectNoDamage(h *lab.Host) {
	s.t.Helper()
	counts := map[string]int{}
	for _, file := range []string{"snmp", "netstat"} {
		var text []byte
		check(s.t, h.Do(func() (err error) {
			text, err = os.ReadFile("/proc/thread-self/net/" + file)
			return err
		}))
		for lines := range slices.Chunk(strings.Split(strings.TrimSpace(string(text)), "\n"), 2) {
			names, values := strings.Fields(lines[0]), strings.Fields(lines[1])
			for i, name := range names {
				counts[names[0]+name], _ = strconv.Atoi(values[i]) // The first is a heading.
			}
		}
	}
	// A SYN that a slow machine has sent twice is an error to TCP too, and is counted apart.
	for name, allowed := range map[string]int{
		"Ip:InHdrErrors": 0, "IpExt:InTruncatedPkts": 0, "Udp:InErrors": 0, "Tcp:InCsumErrors": 0, "Tcp:InErrs": counts["TcpExt:TCPSYNChallenge"],
	} {
		if n, ok := counts[name]; !ok || n > allowed {
			s.t.Errorf("%s counts %d of %s (present: %v), want at most %d", h.Name, n, name, ok, allowed)
		}
	}
}
