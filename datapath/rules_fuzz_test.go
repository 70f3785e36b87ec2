package datapath

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/datapath/internal/arena"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
	"hopon/pfcp"
)

// FuzzRules sends an establishment and two modifications through a real N4 agent into the
// compiler and the maps, beside a session that must not notice.
func FuzzRules(f *testing.F) {
	expected := map[[3]string]string{} // so that a seed cannot come to test nothing
	for _, seed := range ruleSeeds() {
		a, b, c := encode(seed.requests[0]...), encode(seed.requests[1]...), encode(seed.requests[2]...)
		f.Add(a, b, c)
		expected[[3]string{string(a), string(b), string(c)}] = seed.causes
	}
	r := newRig(f, func(c *Config) {
		c.MaxSessions, c.Pools = 4, []netip.Prefix{prefix("10.45.0.0/24"), prefix("fd45::/56")}
	})
	r.skipGrace()
	smf := r.serveN4()
	r.apply(plain(func(s *session.Session) { s.SEID = 1 << 62 }))
	cause, service := smf.establish(f, encode(serviceType(1), candidateIE(1, gnb4), candidateIE(2, gnb6)))
	if cause != ie.CauseRequestAccepted {
		f.Fatalf("the service got cause %d", cause)
	}
	joining := func(ies []byte) []byte {
		return bytes.ReplaceAll(ies[:min(len(ies), 60000)], []byte(serviceSEID), binary.BigEndian.AppendUint64(nil, service))
	}
	bystander := func() [2]outcome {
		downlink := r.runOn("n6", down(down4))
		return [2]outcome{r.runOn("n3", up(up4)), {downlink.verdict, downlink.frame[ethernetSize+ipv4Size:]}}
	}
	// As on any router, uplink for a framed route goes to its session.
	destinationIsRouted := func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		far := lookupKey{prefix: prefix(far4 + "/32")}
		_, holder := r.findEntry(far)
		return holder != nil || r.enclosing(far) != nil
	}
	r.mu.Lock() // leave so little that one request can use a table up
	for table, left := range map[*arena.Arena]uint32{r.freeCells: 1500, r.freeOverflow: 20, r.freePeers: 4} {
		for table.Free() > left {
			table.Take(1)
		}
	}
	clear(r.byTunnel) // the newer of two sessions with one far tunnel has its entry, and does not give it back
	r.mu.Unlock()
	atRest, forwarded := r.stock(), bystander()

	f.Fuzz(func(t *testing.T, establishment, first, second []byte) {
		r.t = t
		defer func() { r.t = f }()
		held := atRest
		after := func(request string, cause uint8) {
			now, from := r.stock(), way(destinationIsRouted())
			switch {
			case cause == ie.CauseSystemFailure:
				t.Fatalf("the %s met a fault of the UPF", request)
			case cause != ie.CauseRequestAccepted && now != held:
				t.Fatalf("the %s was refused with cause %d, yet left %+v of %+v", request, cause, now, held)
			case !slices.EqualFunc(new(bystander())[from:], forwarded[from:], outcome.equals):
				t.Fatalf("after the %s another session's packets come out as %x, not %x", request, bystander(), forwarded)
			}
			held = now
		}
		cause, seid := smf.establish(t, joining(establishment))
		causes := fmt.Sprint(cause)
		defer func() {
			if t.Failed() { // or every later input fails too, and the shrinking hides this one
				smf.ask(t, message.MsgTypeSessionDeletionRequest, seid, nil)
			}
		}()
		after("establishment", cause)
		if cause == ie.CauseRequestAccepted {
			for i, modification := range [][]byte{first, second} {
				cause, _ = smf.ask(t, message.MsgTypeSessionModificationRequest, seid, joining(modification))
				after(fmt.Sprint("modification ", i+1), cause)
				causes += fmt.Sprint(" ", cause)
			}
			cause, _ = smf.ask(t, message.MsgTypeSessionDeletionRequest, seid, nil)
			after("deletion", cause)
			if cause != ie.CauseRequestAccepted || held != atRest {
				t.Fatalf("the deletion got cause %d, and left %+v of %+v", cause, held, atRest)
			}
		}
		if want, ok := expected[[3]string{string(establishment), string(first), string(second)}]; ok && causes != want {
			t.Errorf("the seed got the causes %s, want %s", causes, want)
		}
	})
}

func (o outcome) equals(p outcome) bool {
	return o.verdict == p.verdict && bytes.Equal(o.frame, p.frame)
}

// skipGrace stops the agent and ends each grace period at once, which is sound while frames
// are only run by the test. The kernel's wait would be nearly all of an execution.
func (r *rig) skipGrace() {
	r.stop()
	r.background(func(ctx context.Context) error {
		for await(ctx, r.grace.due) {
			r.mu.Lock()
			tasks := r.grace.tasks
			r.grace.tasks = nil
			r.mu.Unlock()
			r.runTasks(tasks)
		}
		return nil
	})
}

func (r *rig) background(job func(context.Context) error) {
	t := r.t
	var running sync.WaitGroup
	running.Go(func() {
		if err := job(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(running.Wait)
}

// A rawSMF sends IEs as they are given, and accepts every report.
type rawSMF struct {
	conn     *net.UDPConn
	upf      netip.AddrPort
	sequence uint32
	buffer   [2048]byte
}

var smfNode = ie.NewNodeID("127.0.0.2", "", "")

// serveN4 starts an N4 agent on the loopback of the UPF's host, and associates with it.
func (r *rig) serveN4() *rawSMF {
	cfg := pfcp.DefaultConfig()
	cfg.Addr, cfg.Heartbeat = netip.MustParseAddrPort("127.0.0.1:8805"), 1000*time.Hour
	var agent *pfcp.Agent
	check(r.t, r.upf.Do(func() (err error) {
		agent, err = pfcp.Listen(cfg, r.Datapath)
		return err
	}))
	r.background(agent.Run)
	smf := &rawSMF{conn: r.listen(r.upf, "127.0.0.2", 8805), upf: cfg.Addr}
	smf.ask(r.t, message.MsgTypeAssociationSetupRequest, 0, encode(smfNode, ie.NewRecoveryTimeStamp(time.Now())))
	return smf
}

func (s *rawSMF) establish(t testing.TB, ies []byte) (cause uint8, seid uint64) {
	head := encode(smfNode, ie.NewFSEID(1, net.IP{127, 0, 0, 2}, nil))
	return s.ask(t, message.MsgTypeSessionEstablishmentRequest, 0, append(head, ies...))
}

func (s *rawSMF) send(t testing.TB, kind uint8, seid uint64, sequence uint32, ies []byte) {
	header := message.NewHeader(1, 0, 0, uint8(way(kind >= message.MsgTypeSessionEstablishmentRequest)), kind, seid, sequence, 0, ies)
	datagram, err := header.Marshal()
	check(t, err)
	_, err = s.conn.WriteToUDPAddrPort(datagram, s.upf)
	check(t, err)
}

// ask returns the response's cause, and the SEID in its F-SEID if it has one.
func (s *rawSMF) ask(t testing.TB, kind uint8, seid uint64, ies []byte) (cause uint8, chosen uint64) {
	s.sequence = (s.sequence + 1) % (1 << 24)
	s.send(t, kind, seid, s.sequence, ies)
	check(t, s.conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	for {
		n, err := s.conn.Read(s.buffer[:])
		check(t, err)
		m, err := message.ParseGeneric(s.buffer[:n])
		check(t, err)
		if m.Type == message.MsgTypeSessionReportRequest {
			s.send(t, m.Type+1, seid, m.Sequence(), encode(ie.NewCause(ie.CauseRequestAccepted)))
		}
		if m.Type != kind+1 || m.Sequence() != s.sequence {
			continue
		}
		for _, i := range m.IEs {
			switch i.Type {
			case ie.Cause:
				cause = i.Payload[0]
			case ie.FSEID:
				chosen = binary.BigEndian.Uint64(i.Payload[1:])
			}
		}
		return cause, chosen
	}
}
