package pfcp

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/journal"
	"hopon/internal/session"
	"hopon/pfcp/internal/udp"
	"hopon/pfcp/internal/wire"
)

func TestOverLoopback(t *testing.T) {
	for _, host := range []netip.Addr{addr("127.0.0.1"), netip.IPv6Loopback()} {
		t.Run(host.String(), func(t *testing.T) {
			client, err := net.ListenUDP("udp", &net.UDPAddr{IP: host.AsSlice()})
			if err != nil {
				t.Skipf("this host has no %v: %v", host, err)
			}
			defer func() { _ = client.Close() }()
			cfg := DefaultConfig()
			cfg.Addr = netip.AddrPortFrom(host, 0)
			agent := must(Listen(cfg, newFakeDatapath()))
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			done := make(chan error, 1)
			go func() { done <- agent.Run(ctx) }()
			ask := func(kind uint8, seid uint64, ies ...*ie.IE) reply {
				must(client.WriteToUDPAddrPort(must(build(kind, seid, uint32(kind), ies...).Marshal()), agent.cfg.Addr))
				equal(t, "deadline", client.SetReadDeadline(time.Now().Add(5*time.Second)), nil)
				buffer := make([]byte, wire.MaxSent)
				m := reply{Generic: must(message.ParseGeneric(buffer[:must(client.Read(buffer))]))}
				equal(t, "cause", m.cause(), 1)
				return m
			}
			node := ie.NewNodeID("", "", "smf.example")
			m := ask(message.MsgTypeAssociationSetupRequest, 0, node, ie.NewRecoveryTimeStamp(time.Now()))
			equal(t, "Node ID", must(m.IEs[0].NodeID()), host.String())
			m = ask(message.MsgTypeSessionEstablishmentRequest, 0, plainRules("10.0.0.1", node, ie.NewFSEID(1, gnb.AsSlice(), nil), createURR(1, 0))...)
			fseid := must(all(m.IEs, ie.FSEID)[0].FSEID())
			equal(t, "F-SEID", []byte(append(fseid.IPv4Address, fseid.IPv6Address...)), host.AsSlice())
			equal(t, "listed", must(agent.Sessions(ctx, 0, 10))[0].Session.SEID, fseid.SEID)
			equal(t, "final reports", len(usageIn(ask(message.MsgTypeSessionDeletionRequest, fseid.SEID))), 1)

			cfg.Addr = agent.cfg.Addr
			if _, err := Listen(cfg, newFakeDatapath()); err == nil || !strings.Contains(err.Error(), "stop the UPF or SMF that has it") {
				t.Errorf("a second agent on the address: %v", err)
			}
			cancel()
			equal(t, "Run's result", <-done, nil)
			if _, err := agent.Sessions(t.Context(), 0, 1); err == nil {
				t.Error("a stopped agent listed its sessions")
			}
			equal(t, "closing the address once it is free", must(bind(cfg.Addr)).Close(), nil)
		})
	}
}

func TestBadConfigurationIsExplained(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"no N4 address":              func(c *Config) { c.Addr = netip.AddrPort{} },
		"own addresses":              func(c *Config) { c.Addr = netip.MustParseAddrPort("0.0.0.0:8805") },
		"--pfcp-t1 is 0s":            func(c *Config) { c.T1 = 0 },
		"--pfcp-n1 is -1":            func(c *Config) { c.N1 = -1 },
		"--heartbeat-interval is 0s": func(c *Config) { c.Heartbeat = 0 },
		"--session-retention is -1s": func(c *Config) { c.Retention = -time.Second },
		"each label":                 func(c *Config) { c.NodeID = "my upf" },
		"address and port":           func(c *Config) { c.Associate = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.2:0")} },
		"same IP version":            func(c *Config) { c.Associate = []netip.AddrPort{netip.MustParseAddrPort("[::1]:8805")} },
	} {
		cfg := DefaultConfig()
		cfg.Addr = netip.MustParseAddrPort("127.0.0.1:0")
		spoil(&cfg)
		if _, err := Listen(cfg, newFakeDatapath()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestTsharkReadsEveryKindOfMessage(t *testing.T) {
	for _, tool := range []string{"tshark", "text2pcap"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip("install tshark to run this test")
		}
	}
	var sent [][]byte
	simulate(t, func(r *rig) {
		p := r.idle(append(append(richRules(), manyURRs(9)...), createPDR(4, 1, pdi(access, ie.New(ie.UEIPAddress, []byte{0x30}))))...)
		p.up(10)
		p.buffer(2)
		r.raise(session.ErrorIndication{SEID: p.seid, Remote: session.FTEID{TEID: 1, V6: n3v6}})
		r.raise(session.PathChange{Peer: n3v6})
		r.raise(session.PathChange{Peer: gnb, Up: true})
		r.pass(20 * time.Second)
		p.modify(ie.NewPFCPSMReqFlags(4), ie.NewQueryURRReference(1))
		p.try(createFAR(9, 0x12))
		r.associate(ie.New(ie.PFCPSessionRetentionInformation, nil))
		p.delete()
		r.ask(message.MsgTypePFDManagementRequest, 0)
		r.ask(message.MsgTypeSessionSetDeletionRequest, 0, r.nodeID)
		r.ask(message.MsgTypeAssociationReleaseRequest, 0, r.nodeID)
		sent = r.sent
	})
	var dump bytes.Buffer
	for _, msg := range sent {
		dump.WriteString(hex.Dump(msg))
	}
	file := filepath.Join(t.TempDir(), "n4.pcap")
	convert := exec.CommandContext(t.Context(), "text2pcap", "-q", "-a", "-u", "8805,8805", "-", file)
	convert.Stdin = &dump
	must(convert.Output())
	faultless := must(exec.CommandContext(t.Context(), "tshark", "-r", file, "-Y", "pfcp && !_ws.malformed && !_ws.expert").Output())
	equal(t, fmt.Sprintf("messages without fault:\n%s", faultless), bytes.Count(faultless, []byte("\n")), len(sent))
}

// nullDatapath and nullSocket leave only the agent's own cost.
type (
	nullDatapath struct {
		*fakeDatapath
		batch *journal.Batch
	}
	nullSocket struct{ socket }
)

func (d nullDatapath) Apply(c session.Change) error {
	c.Accept(d.batch)
	d.batch.Clear()
	return nil
}

func (nullSocket) Write(all []udp.Datagram) (int, error) { return len(all), nil }

func BenchmarkEstablishment(b *testing.B) {
	cfg := DefaultConfig()
	cfg.Addr = netip.MustParseAddrPort("192.0.2.1:8805")
	agent := must(newAgent(cfg, must(cfg.normalize()), nullDatapath{newFakeDatapath(), new(journal.Batch)}, nullSocket{}))
	s := &smf{addr: netip.MustParseAddrPort("192.0.2.10:8805"), nodeID: ie.NewNodeID("192.0.2.10", "", "")}
	agent.receive(datagram{s.addr, must(s.request(message.MsgTypeAssociationSetupRequest, 0, s.setup()...).Marshal())})
	request := must(s.establishment(plainRules("10.0.0.1", createQER(1, ie.NewMBR(1, 1)), createURR(1, volth, totalThreshold(1<<20)))...).Marshal())
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		request[12], request[13], request[14] = byte(n>>16), byte(n>>8), byte(n)
		agent.receive(datagram{s.addr, request})
		agent.flush()
	}
}
