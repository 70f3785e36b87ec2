package smfclient

import (
	"encoding/hex"
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
	"golang.org/x/sync/errgroup"

	"hopon/internal/lab/labtest"
)

// scripted is a UPF whose every message the test writes.
type scripted struct {
	*testing.T
	conn *net.UDPConn
	addr netip.AddrPort
}

func pair(t *testing.T, config Config) (*Client, scripted) {
	listen := func() *net.UDPConn {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		labtest.Check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	conn := listen()
	labtest.Check(t, conn.SetDeadline(time.Now().Add(labtest.Patience)))
	return New(listen(), config), scripted{t, conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

func (u scripted) read() Message {
	b := make([]byte, 2048)
	n, peer, err := u.conn.ReadFromUDPAddrPort(b)
	labtest.Check(u, err)
	return parse(b[:n], peer)[0]
}

func (u scripted) write(m Message) {
	b, err := m.marshal()
	labtest.Check(u, err)
	_, err = u.conn.WriteToUDPAddrPort(b, m.Peer)
	labtest.Check(u, err)
}

func (u scripted) answer(request Message, cause uint8, ies ...*ie.IE) {
	u.write(Message{Peer: request.Peer, Type: request.Type + 1, Sequence: request.Sequence, IEs: append(ies, ie.NewCause(cause))})
}

func TestSilenceIsRetriedThenReported(t *testing.T) {
	c, upf := pair(t, Config{T1: time.Millisecond, Tries: 3})
	if _, err := c.Heartbeat(t.Context(), upf.addr); !errors.Is(err, ErrNoAnswer) {
		t.Fatalf("got %v, want ErrNoAnswer", err)
	}
	if a, b, c := upf.read(), upf.read(), upf.read(); a.Sequence != b.Sequence || b.Sequence != c.Sequence {
		t.Errorf("retransmissions changed the sequence number: %d, %d, %d", a.Sequence, b.Sequence, c.Sequence)
	}
}

func TestAnswersInAnyOrderReachTheirRequests(t *testing.T) {
	c, upf := pair(t, Config{T1: time.Hour})
	const count = 50
	var group errgroup.Group
	for seid := range uint64(count) {
		group.Go(func() error {
			response, err := c.Request(t.Context(), upf.addr, message.MsgTypeSessionModificationRequest, seid)
			if got := response.Number(ie.URRID); got != seid {
				t.Errorf("request %d got the answer to %d", seid, got)
			}
			return err
		})
	}
	var requests []Message
	for range count {
		requests = append(requests, upf.read())
	}
	for _, r := range slices.Backward(requests) {
		upf.answer(r, ie.CauseRequestAccepted, ie.NewURRID(uint32(r.SEID)))
	}
	labtest.Check(t, group.Wait())
}

func TestRefusalNamesItsCause(t *testing.T) {
	c, upf := pair(t, Config{T1: time.Hour})
	var group errgroup.Group
	group.Go(func() error { _, err := c.Associate(t.Context(), upf.addr); return err })
	upf.answer(upf.read(), ie.CauseMandatoryIEMissing, ie.NewOffendingIE(ie.NodeID))
	err := group.Wait()
	if _, ok := errors.AsType[*Refusal](err); !ok || !strings.Contains(err.Error(), "66 (Mandatory IE missing), Offending IE 60") {
		t.Errorf("got %v", err)
	}
}

func TestRequestsFromTheUPFAreAnsweredAndReportsDeliveredOnce(t *testing.T) {
	c, upf := pair(t, Config{T1: time.Hour})
	var session *Session
	var group errgroup.Group
	group.Go(func() (err error) {
		session, _, err = (&Association{UPF: upf.addr, client: c}).Establish(t.Context())
		return err
	})
	request := upf.read()
	upf.answer(request, ie.CauseRequestAccepted, ie.NewFSEID(77, net.IPv4(127, 0, 0, 1), nil))
	labtest.Check(t, group.Wait())

	report := Message{Peer: request.Peer, Type: message.MsgTypeSessionReportRequest, SEID: session.LocalSEID, Sequence: 5}
	for range 2 {
		upf.write(report)
		if got := upf.read(); got.SEID != 77 || got.Sequence != 5 || got.Cause() != ie.CauseRequestAccepted {
			t.Errorf("the report's answer is %+v", got)
		}
	}
	report.SEID++
	upf.write(report)
	if got := upf.read().Cause(); got != ie.CauseSessionContextNotFound {
		t.Errorf("a report on an unknown session got cause %d", got)
	}
	upf.write(Message{Peer: request.Peer, Type: message.MsgTypeHeartbeatRequest})
	if got := upf.read(); got.Name() != "Heartbeat Response" || got.Find(ie.RecoveryTimeStamp) == nil {
		t.Errorf("the heartbeat's answer is %+v", got)
	}
	if len(c.Reports()) != 1 || (<-c.Reports()).Session != session {
		t.Error("want exactly one report, for the session")
	}
}

func TestSinceSendsOnlyWhatChanged(t *testing.T) {
	gnb := netip.MustParseAddr("10.3.0.2")
	old := Rules{PDRs: []PDR{{ID: 1}, {ID: 2}}, FARs: []FAR{{ID: 1, Action: Forward, Tunnel: Tunnel{gnb, 1}}}}
	now := Rules{PDRs: []PDR{{ID: 1}}, FARs: []FAR{{ID: 1, Action: Forward, Tunnel: Tunnel{gnb, 2}}}, QERs: []QER{{ID: 3}}}
	m := Message{IEs: now.Since(old)}
	if len(m.IEs) != 3 || m.Number(ie.RemovePDR, ie.PDRID) != 2 || m.Number(ie.CreateQER, ie.QERID) != 3 {
		t.Errorf("got %v", m.IEs)
	}
	if m.Number(ie.UpdateFAR, ie.UpdateForwardingParameters, ie.PFCPSMReqFlags) != 2 {
		t.Error("a change of tunnel did not ask for an End Marker")
	}
	if ies := now.Since(now); len(ies) != 0 {
		t.Errorf("equal rules gave %v", ies)
	}
}

func TestPDIOctets(t *testing.T) {
	ue := []netip.Addr{netip.MustParseAddr("10.45.0.1")}
	for want, pdr := range map[string]PDR{
		"0014000100" + "001500020d07" + "005d0005020a2d0001":       {Source: Access, Choose: IPv4, ChooseID: 7, UE: ue},
		"0014000101" + "00160003026d73" + "005d0005060a2d0001":     {Source: Core, Network: "ms", UE: ue},
		"0014000101" + "0015000901000000090a2d0001" + "007c000105": {Source: Core, Tunnel: Tunnel{ue[0], 9}, QFI: 5},
	} {
		if got := hex.EncodeToString(Message{IEs: pdr.ies()[:3]}.Find(ie.PDI).Payload); got != want {
			t.Errorf("%+v: got %s, want %s", pdr, got, want)
		}
	}
}

func TestManyKeepToTheirWindowAndEndAtARefusal(t *testing.T) {
	const count, inFlight, lost, refused = 20, 3, 4, 15
	c, upf := pair(t, Config{T1: 20 * time.Millisecond, Tries: math.MaxInt})
	for _, failing := range []int{count, refused} {
		made := map[int]uint64{}
		var group errgroup.Group
		group.Go(func() error {
			return c.Recall(upf.addr).EstablishMany(t.Context(), count, inFlight,
				func(n int) []*ie.IE { return []*ie.IE{ie.NewURRID(uint32(n)), ie.NewQERID(uint32(failing))} },
				func(n int, s *Session, _ Message) { made[n] = s.RemoteSEID() })
		})
		copies, answered := map[int]int{}, map[int]bool{}
		for len(answered) < count && !answered[failing] {
			request := upf.read()
			n := int(request.Number(ie.URRID))
			if request.Number(ie.QERID) != uint64(failing) {
				continue // a late repeat from the first round
			}
			copies[n]++
			if len(copies)-len(answered) > inFlight {
				t.Fatalf("%d were sent and %d answered", len(copies), len(answered))
			}
			if n != lost || copies[n] > 1 {
				cause := map[bool]uint8{false: ie.CauseRequestAccepted, true: ie.CauseNoResourcesAvailable}[n == failing]
				answered[n] = true
				upf.answer(request, cause, ie.NewFSEID(uint64(100+n), net.IPv4(127, 0, 0, 1), nil))
			}
		}
		_, wasRefused := errors.AsType[*Refusal](group.Wait())
		if wasRefused != (failing == refused) || len(made) != len(answered)-int(flag(wasRefused, 1)) || len(c.pending) > 0 {
			t.Errorf("refused is %t, with %d made of %d answered and %d pending", wasRefused, len(made), len(answered), len(c.pending))
		}
		for n, seid := range made {
			if seid != uint64(100+n) {
				t.Errorf("session %d got the answer to %d", n, seid-100)
			}
		}
	}
}
