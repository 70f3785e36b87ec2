// Package enb is the 4G access node, the other end of a handover from or to a gNB. It takes its orders from package
// mme, and exchanges real GTP-U with the S-GW-U: a tunnel for each EPS bearer, and no PDU Session Container.
package enb

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/gnb"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
	"hopon/internal/gtpu"
)

// An ENB is one access node.
type ENB struct {
	Gap *gnb.Gap

	node   bus.Node
	config topology.ENB
	s1u    *gnb.Endpoint

	mu  sync.Mutex            // guards every context and bearer; never held across a message
	ues map[string]*ueContext // one for each subscriber that is here
}

type ueContext struct {
	radio     msg.Radio
	bearers   []*bearer     // each session's default one before its others
	sentToGNB bool          // it has been commanded to a gNB
	cancelled chan struct{} // closed once the MME has heard that the last handover failed; may be nil
}

type bearer struct {
	msg.Bearer
	session  msg.SessionID
	downlink msg.Tunnel
	drained  chan struct{} // once the UE has gone: closed, and then nil, by the End Marker
}

// New puts an eNB on the bus.
func New(node bus.Node, config topology.ENB, s1u *gnb.Endpoint) *ENB {
	e := &ENB{Gap: gnb.NewGap(node), node: node, config: config, s1u: s1u, ues: map[string]*ueContext{}}
	bus.Handle(node, e.admit)
	bus.Listen(node, e.completeHandover)
	bus.Listen(node, e.handOver)
	bus.Listen(node, func(_ context.Context, _ string, m msg.HandoverCancel) error {
		e.remove(m.UE, 0)
		return nil
	})
	bus.Handle(node, func(_ context.Context, _ string, m msg.UEContextReleaseCommand) (done msg.UEContextReleaseComplete, _ error) {
		e.remove(m.UE, 0)
		return done, nil
	})
	bus.Handle(node, func(_ context.Context, _ string, m msg.PDUSessionResourceReleaseCommand) (done msg.PDUSessionResourceReleaseResponse, _ error) {
		e.remove(m.Session.UE, m.Session.Number)
		return done, nil
	})
	return e
}

// remove drops one session of a UE or, with zero, the UE.
func (e *ENB) remove(id string, session uint8) {
	// There is no context if the Handover Request was lost, and then nothing to do.
	_ = e.with(id, func(ue *ueContext) {
		ue.bearers = slices.DeleteFunc(ue.bearers, func(b *bearer) bool {
			goes := session == 0 || b.session.Number == session
			if goes {
				e.s1u.Close(b.downlink)
			}
			return goes
		})
		if session == 0 {
			delete(e.ues, id)
		}
	})
}

func (e *ENB) with(id string, f func(*ueContext)) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ues[id] == nil {
		return fmt.Errorf("%s is not connected here", id)
	}
	f(e.ues[id])
	return nil
}

// admit opens a tunnel for each bearer of a Handover Request. It leaves out a bearer whose QCI this eNB refuses,
// and all those of a connection whose default bearer it refuses.
func (e *ENB) admit(_ context.Context, _ string, m msg.HandoverRequest) (msg.HandoverRequestAcknowledge, error) {
	e.remove(m.UE, 0)
	e.mu.Lock()
	defer e.mu.Unlock()
	ue := &ueContext{radio: m.Downlink}
	e.ues[m.UE] = ue
	ack := msg.HandoverRequestAcknowledge{Downlinks: map[uint8]msg.Tunnel{}, Uplink: func(session uint8, data []byte) { e.fromUE(ue, session, data) }}
	for _, c := range m.Connections {
		for _, offered := range c.Bearers {
			if !slices.Contains(e.config.Refuses, offered.QCI) && !slices.Contains(e.config.Refuses, c.Bearers[0].QCI) {
				b := &bearer{Bearer: offered, session: c.ID}
				b.downlink = e.s1u.Open(func(m gtpu.Message, from string) { e.fromSGW(ue, b, m, from) })
				ue.bearers, ack.Downlinks[b.EBI] = append(ue.bearers, b), b.downlink
			}
		}
	}
	return ack, nil
}

// fromUE sends a packet on the bearer whose TFT it matches, or else on the default one.
func (e *ENB) fromUE(ue *ueContext, session uint8, data []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	var chosen *bearer
	port := packet.Parse(data).To.Port()
	for _, b := range ue.bearers {
		if b.session.Number == session && (chosen == nil || b.TFT == port) {
			chosen = b
		}
	}
	if chosen != nil {
		e.s1u.Send(chosen.Uplink, gtpu.Message{Type: gtpu.GPDU, Payload: data})
	}
}

func (e *ENB) fromSGW(ue *ueContext, b *bearer, m gtpu.Message, from string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case m.Type == gtpu.EndMarker:
		e.node.Trace.Record(trace.Entry{From: from, To: e.node.Name, Name: gnb.EndMarker, Detail: fmt.Sprintf("%s EBI %d", b.session, b.EBI), Notable: true})
		if b.drained != nil {
			close(b.drained)
			b.drained = nil
		}
	case ue.sentToGNB:
		e.Gap.Add(b.session)
	default:
		ue.radio(b.session.Number, m.Payload)
	}
}

func (e *ENB) completeHandover(ctx context.Context, id string, m msg.RRCReconfigurationComplete) error {
	var arrived *ueContext
	if err := e.with(id, func(ue *ueContext) { arrived = ue }); err != nil {
		return err
	}
	if m.Waiting != nil {
		e.fromUE(arrived, m.Waiting.Session, m.Waiting.Data)
	}
	return bus.Tell(ctx, e.node, topology.MME, msg.HandoverNotify{UE: id})
}

// handOver is the source's part in a handover to 5G. If it fails, the UE stays here.
func (e *ENB) handOver(ctx context.Context, id string, m msg.MeasurementReport) error {
	ctx = bus.WithAnswerTimeout(ctx, msg.InterRATTimeout)
	required := msg.HandoverRequired{UE: id, Target: m.Best}
	var cancelled chan struct{}
	if err := e.with(id, func(ue *ueContext) { required.Downlink, cancelled = ue.radio, ue.cancelled }); err != nil {
		return err
	}
	gnb.Await(ctx, cancelled)
	var drained []chan struct{}
	command, err := bus.Call(ctx, e.node, topology.MME, required)
	if err == nil {
		err = e.with(id, func(ue *ueContext) {
			ue.sentToGNB = true
			for _, b := range ue.bearers {
				b.drained = make(chan struct{})
				if command.Grant.Has(b.session.Number) {
					drained = append(drained, b.drained)
				}
			}
		})
	}
	if err == nil {
		err = bus.Tell(ctx, e.node, id, msg.RRCReconfiguration{Target: m.Best, Uplink: command.Uplink, Grant: command.Grant})
	}
	if err != nil {
		heard := make(chan struct{})
		left := e.with(id, func(ue *ueContext) { ue.sentToGNB, ue.cancelled = false, heard })
		return errors.Join(err, left, gnb.Cancel(ctx, e.node, topology.MME, msg.HandoverCancel{UE: id}, heard))
	}
	gnb.AwaitEndMarkers(ctx, drained)
	return e.Gap.Close(ctx, e.node, topology.MME, id, command.Grant)
}
