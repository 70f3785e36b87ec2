// Package iwf is the interworking function, which some variants of a handover between 5G and 4G put between the AMF
// and the MME. It converts the MM and SM contexts with package eps. Towards 4G it merges the AMF's and the SMFs'
// requests into one, and towards 5G it splits the MME's.
package iwf

import (
	"context"
	"slices"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

type iwf struct {
	node     bus.Node
	topology *topology.Topology
	contexts eps.Gatherer

	mu    sync.Mutex
	peers map[string]peers // of each subscriber's latest handover
}

type peers struct {
	amf  string
	smfs []string
}

// Start puts an IWF on the bus.
func Start(node bus.Node, t *topology.Topology) {
	w := &iwf{node: node, topology: t, peers: map[string]peers{}}
	bus.Listen(node, w.relocate)
	bus.Listen(node, w.takeResponse)
	bus.Handle(node, w.completeIn4G)
	bus.Handle(node, w.completeIn5G)
	bus.Listen(node, w.cancel)
}

func (w *iwf) note(ue string, p peers) {
	w.contexts.Responses.Drop(ue)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.peers[ue] = p
}

func (w *iwf) peersOf(ue string) peers {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.peers[ue]
}

func (w *iwf) relocate(ctx context.Context, from string, m msg.RelocationRequest) error {
	switch {
	case m.MM == nil:
		w.contexts.Put(w.node, m.UE, from, m.SM)
		return nil
	case from == topology.MME:
		return w.split(ctx, m)
	}
	return w.merge(ctx, from, m)
}

func (w *iwf) takeResponse(_ context.Context, from string, m msg.RelocationResponse) error {
	w.contexts.TakeResponse(w.node, from, m)
	return nil
}

// merge combines the AMF's request and the SMFs' contexts into one request for the MME, and passes the MME's answer
// to them all.
func (w *iwf) merge(ctx context.Context, amf string, m msg.RelocationRequest) error {
	contexts, smfs, err := w.contexts.Gather(ctx, w.node, m)
	if err != nil {
		return err
	}
	w.note(m.UE, peers{amf, smfs})
	merged := msg.RelocationRequest{UE: m.UE, Target: m.Target, Peer: w.node.Name, MM: eps.ConvertMM(m.MM), SM: eps.To4G(contexts), Downlink: m.Downlink}
	if err := bus.Tell(ctx, w.node, topology.MME, merged); err != nil {
		return err
	}
	responses, err := w.contexts.Responses.Await(ctx, w.node, m.UE, 1)
	for _, to := range slices.Concat(smfs, []string{amf}) {
		if err == nil {
			err = bus.Tell(ctx, w.node, to, responses[0])
		}
	}
	return err
}

// split gives the AMF and each SMF its part of the MME's request, and answers once all of them have.
func (w *iwf) split(ctx context.Context, m msg.RelocationRequest) error {
	records, contexts := eps.Records(m.SM.PDN), eps.To5G(m.SM)
	p := peers{w.topology.AMFFor(m.Target, msg.Slices(records)), eps.SMFs(records)}
	w.note(m.UE, p)
	request := msg.RelocationRequest{UE: m.UE, Target: m.Target, Peer: w.node.Name, MM: eps.ConvertMM(m.MM), Sessions: records, Downlink: m.Downlink}
	err := eps.SendConcurrently(ctx, w.node, p.amf, request, p.smfs, func(smf string) error {
		return bus.Tell(ctx, w.node, smf, msg.RelocationRequest{UE: m.UE, Target: m.Target, Peer: p.amf, SM: eps.Split(smf, contexts)})
	})
	if err != nil {
		return err
	}
	responses, err := w.contexts.Responses.Await(ctx, w.node, m.UE, 1+len(p.smfs))
	if err != nil {
		return err
	}
	fromAMF := slices.IndexFunc(responses, func(r msg.RelocationResponse) bool { return r.Grant != nil })
	return bus.Tell(ctx, w.node, topology.MME, responses[fromAMF])
}

func (w *iwf) completeIn4G(ctx context.Context, _ string, m msg.RelocationCompleteNotification) (ack msg.RelocationCompleteAcknowledge, err error) {
	p := w.peersOf(m.UE)
	for _, to := range append([]string{p.amf}, p.smfs...) {
		if err == nil {
			ack, err = bus.Call(ctx, w.node, to, m)
		}
	}
	return ack, err
}

func (w *iwf) completeIn5G(ctx context.Context, _ string, m msg.HandoverComplete) (msg.HandoverCompleteAcknowledge, error) {
	_, err := bus.Call(ctx, w.node, topology.MME, msg.RelocationCompleteNotification{UE: m.UE})
	return msg.HandoverCompleteAcknowledge{}, err
}

// cancel passes a cancellation on to the other system. In a handover to 4G, the AMF tells the SMFs itself.
func (w *iwf) cancel(ctx context.Context, from string, m msg.RelocationCancel) error {
	w.contexts.Drop(m.UE)
	if from != topology.MME {
		return eps.Cancel(ctx, w.node, m, topology.MME)
	}
	if p := w.peersOf(m.UE); p.amf != "" {
		return eps.Cancel(ctx, w.node, m, append([]string{p.amf}, p.smfs...)...)
	}
	return nil
}
