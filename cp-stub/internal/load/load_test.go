package load

import (
	"context"
	"math"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

func plan() Plan {
	return Plan{
		UPFs:     []UPF{{N4: netip.MustParseAddr("127.0.0.2"), Pool: netip.MustParsePrefix("10.45.0.0/16")}},
		Sessions: 20, Window: 4, Timeout: time.Minute, PacketSize: 128,
	}
}

func TestOnlyTheFirstArrivalAtTheRightUECounts(t *testing.T) {
	r := newRun(plan(), Sockets{})
	first, second := netip.MustParseAddr("10.45.0.1"), netip.MustParseAddr("10.45.0.2")
	r.targets[0].traffic[downlink].sent.Store(5)
	r.count(downlink, stamp{r.id, 1, 1, 1000}, 3000, 1, first)
	r.count(downlink, stamp{r.id, 1, 1, 1000}, 9000, 1, first)
	r.count(downlink, stamp{r.id, 1, 2, 1000}, 9000, 2, first)
	r.count(downlink, stamp{r.id, 1, 3, 1000}, 9000, 1, second)
	r.count(downlink, stamp{r.id + 2, 1, 4, 1000}, 9000, 1, first)
	r.count(downlink, stamp{r.id, 1, 0, 1000}, 9000, 1, first)
	if got := r.packets(downlink); got.Packets != (Packets{5, 1, 4}) || got.Duplicated != 1 || got.Misdelivered != 2 || got.Latency.Max != 2 {
		t.Errorf("%+v, %+v", got, got.Latency)
	}
}

func TestPercentiles(t *testing.T) {
	var l latencies
	for i := range time.Duration(10_000) {
		l.add((i + 1) * time.Microsecond)
	}
	got := l.summary()
	for want, got := range map[float64]float64{5000: got.P50, 9000: got.P90, 9900: got.P99, 9990: got.P999, 10_000: got.Max} {
		if math.Abs(got-want) > want/1000 {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestAStallIsMadeUpForOnlyInPart(t *testing.T) {
	p, now := pacer{rate: 1000}, time.Now()
	if first, second := p.next(now), p.next(now); first != 0 || second != time.Millisecond {
		t.Errorf("the first turns are in %v and %v", first, second)
	}
	burst := 0
	for p.next(now.Add(time.Hour)) < 0 {
		burst++
	}
	if burst < 20 || burst > 21 {
		t.Errorf("%d turns came at once", burst)
	}
}

func TestAUPFIsGivenUpOnlyIfNothingComesFromIt(t *testing.T) {
	for heard, silent := range map[uint64]bool{0: true, 1: false} {
		u := target{UPF: plan().UPFs[0]}
		_, _ = u.ask(t.Context(), func(context.Context) error {
			u.heard.Add(heard)
			return smfclient.ErrNoAnswer
		})
		if u.takesSessions() == silent {
			t.Errorf("after %d messages, it takes sessions: %v", heard, silent)
		}
	}
}

// runOnAMinimalUPF plays against one that has no FTUP and no Association Release, and returns its establishments.
func runOnAMinimalUPF(t *testing.T, deletion uint8) (requests []*message.SessionEstablishmentRequest, _ Result, _ error) {
	host := labtest.Host(t, labtest.New(t), "host")
	upf, err := host.ListenUDP(netip.MustParseAddrPort("127.0.0.2:8805"))
	labtest.Check(t, err)
	sockets := Sockets{ReadyTimeout: labtest.Patience}
	sockets.N4, err = host.ListenUDP(netip.MustParseAddrPort("127.0.0.1:8805"))
	labtest.Check(t, err)
	sockets.RAN, err = host.ListenUDP(netip.MustParseAddrPort("127.0.0.1:2152"))
	labtest.Check(t, err)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			b := make([]byte, 2048)
			n, smf, err := upf.ReadFromUDPAddrPort(b)
			if err != nil {
				return
			}
			request, _ := message.Parse(b[:n])
			cause := ie.CauseRequestAccepted
			switch m := request.(type) {
			case *message.SessionEstablishmentRequest:
				requests = append(requests, m)
			case *message.SessionDeletionRequest:
				cause = deletion
			case *message.AssociationReleaseRequest:
				cause = ie.CauseServiceNotSupported
			}
			b, _ = message.NewGeneric(request.MessageType()+1, 0, request.Sequence(), ie.NewCause(cause), ie.NewFSEID(1, []byte{127, 0, 0, 2}, nil)).Marshal()
			_, _ = upf.WriteToUDPAddrPort(b, smf)
		}
	}()
	progress, err := os.Create(t.TempDir() + "/progress")
	labtest.Check(t, err)
	result, failure := Run(t.Context(), t.Context(), plan(), sockets, progress)
	labtest.Check(t, upf.Close())
	<-done
	return requests, result, failure
}

func TestAMinimalUPFIsEnough(t *testing.T) {
	requests, result, err := runOnAMinimalUPF(t, ie.CauseRequestAccepted)
	if err != nil || result.Deletions.Accepted != 20 || result.UPFs[0].Left != 0 {
		t.Fatalf("%+v, %v", result, err)
	}
	var private func(*ie.IE) bool
	private = func(i *ie.IE) bool { return i.IsVendorSpecific() || slices.ContainsFunc(i.ChildIEs, private) }
	teids := map[uint32]bool{}
	for _, m := range requests {
		f, err := smfclient.Message{IEs: m.CreatePDR}.Find(ie.CreatePDR, ie.PDI, ie.FTEID).FTEID()
		labtest.Check(t, err)
		teids[f.TEID] = true
		if f.HasCh() || f.IPv4Address.String() != "127.0.0.2" {
			t.Errorf("the F-TEID is %+v", f)
		}
		if slices.ContainsFunc(slices.Concat(m.IEs, m.CreatePDR, m.CreateFAR, m.CreateQER, m.CreateURR), private) {
			t.Error("an IE is not standard")
		}
	}
	if len(teids) != 20 {
		t.Errorf("20 sessions have %d TEIDs", len(teids))
	}
}

func TestSessionsThatAreLeftAreReported(t *testing.T) {
	_, result, err := runOnAMinimalUPF(t, ie.CauseSystemFailure)
	if err == nil || !strings.Contains(err.Error(), "127.0.0.2 may still hold 20 sessions") || result.Deletions.Failed != 20 || result.UPFs[0].Left != 20 {
		t.Errorf("%+v, %v", result, err)
	}
}
