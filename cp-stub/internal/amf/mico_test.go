package amf

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/gnb"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/pcf"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
	"hopon/cp-stub/internal/udm"
	"hopon/cp-stub/internal/ue"
	"hopon/internal/lab/labtest"
	"hopon/internal/strictyaml"
)

const weekly = `
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
subscribers: [{name: meter, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 50h, for: 1m}], every: 168h}}]
`

// A recordingSMF is an SMF that notes when the state of its one session changes.
type recordingSMF struct {
	mu    sync.Mutex
	state msg.UPState
	lines []string
}

func (d *recordingSMF) serve(node bus.Node) {
	note := func(state msg.UPState) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if state != d.state && state != msg.Activating {
			d.state, d.lines = state, append(d.lines, fmt.Sprint(node.Clock.Now().Round(time.Second), " ", state))
		}
	}
	bus.Handle(node, func(_ context.Context, _ string, m msg.CreateSMContextRequest) (msg.CreateSMContextResponse, error) {
		return msg.CreateSMContextResponse{Resource: msg.Resource{Session: m.Session}}, nil
	})
	bus.Handle(node, func(_ context.Context, _ string, m msg.UpdateSMContextRequest) (msg.UpdateSMContextResponse, error) {
		note(m.State)
		return msg.UpdateSMContextResponse{Resource: msg.Resource{Session: m.Session}}, nil
	})
	bus.Handle(node, func(context.Context, string, msg.ReleaseSMContextRequest) (msg.ReleaseSMContextResponse, error) {
		note("RELEASED")
		return msg.ReleaseSMContextResponse{}, nil
	})
}

// The UE, the gNB and the AMF run their own timers, at the default values, through two weeks of a fake clock.
func TestTwoWeeksOfAMeter(t *testing.T) {
	var network topology.Topology
	_, err := strictyaml.Decode("weekly", []byte(weekly), &network)
	labtest.Check(t, err)
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	labtest.Check(t, err)
	t.Cleanup(func() { labtest.Check(t, conn.Close()) })
	n3 := gnb.NewEndpoint(conn, nil)

	for _, speed := range []float64{1, 100} {
		synctest.Test(t, func(t *testing.T) {
			c := clock.New(speed)
			b, ctx := bus.New(t.Context(), c, trace.New(c, func(trace.Entry) {}), 0)
			defer b.Close()
			var smf recordingSMF
			smf.serve(b.Node(topology.DefaultSMF))
			udm.Start(b.Node(topology.UDM), &network)
			pcf.StartMobility(b.Node(topology.PCF), &network)
			Start(b.Node(topology.AMF), &network, network.AllAMFs()[0])
			gnb.New(b.Node("gnb1"), network.GNBs[0], &network, n3)
			meter := ue.New(b.Node("meter"), network.Subscribers[0], &network, nil)

			_, err := meter.Attach(ctx)
			labtest.Check(t, err)
			labtest.Check(t, c.Sleep(ctx, 230*time.Hour))
			labtest.Check(t, meter.SwitchOff())
			labtest.Check(t, c.Sleep(ctx, 106*time.Hour))
			want := []string{
				"0s ACTIVATED", "15s ASLEEP", "49h59m50s ACTIVATED", "50h1m0s ASLEEP", "217h59m50s ACTIVATED", "218h1m0s ASLEEP", "242h5m0s RELEASED",
			}
			synctest.Wait()
			if !slices.Equal(smf.lines, want) {
				t.Errorf("at speed %v:\n got %q\nwant %q", speed, smf.lines, want)
			}
		})
	}
}
