package eps

import (
	"context"
	"errors"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// A Gatherer completes a Relocation Request with the SM contexts that SMFs send or are asked for. The IWF and the MME have one.
type Gatherer struct {
	// Responses has the Relocation Responses that bring no contexts, and so end a preparation.
	Responses bus.Inbox[msg.RelocationResponse]

	inbox bus.Inbox[contribution]
}

type contribution struct {
	smf      string
	contexts *msg.SMContexts
}

// Put keeps what an SMF has sent.
func (g *Gatherer) Put(n bus.Node, ue, smf string, contexts *msg.SMContexts) {
	g.inbox.Put(n, ue, smf, contexts.Asked, contribution{smf, contexts})
}

// TakeResponse stores a Relocation Response. One with SM contexts is an SMF's answer to Gather, and one without
// ends a preparation.
func (g *Gatherer) TakeResponse(n bus.Node, from string, m msg.RelocationResponse) {
	if m.SM != nil {
		g.Put(n, m.UE, from, m.SM)
	} else {
		g.Responses.Put(n, m.UE, from, 1, m)
	}
}

// Drop discards what SMFs have sent, once its handover is cancelled.
func (g *Gatherer) Drop(ue string) { g.inbox.Drop(ue) }

// Gather returns the SM contexts that belong to a request. If the request does not carry them, it asks the SMFs or
// waits for them, and also returns the SMFs that sent them.
func (g *Gatherer) Gather(ctx context.Context, n bus.Node, m msg.RelocationRequest) (all *msg.SMContexts, smfs []string, _ error) {
	if m.SM != nil {
		return m.SM, nil, nil
	}
	for _, smf := range SMFs(m.Sessions) {
		if err := bus.Tell(ctx, n, smf, msg.RelocationRequest{UE: m.UE, Source: m.Source, Sessions: At(smf, m.Sessions)}); err != nil {
			return nil, nil, err
		}
	}
	parts, err := g.inbox.Await(ctx, n, m.UE, m.Expected+len(m.Sessions))
	all = msg.Merge()
	for _, p := range parts {
		all, smfs = msg.Merge(all, p.contexts), append(smfs, p.smf)
	}
	return all, smfs, err
}

// SendConcurrently sends a Relocation Request whose receiver blocks until each SMF has sent it a message too. So
// the request is handled on another goroutine, while send prompts each SMF. A lost message is not an error here,
// because the receiver's own timer finds it.
func SendConcurrently(ctx context.Context, n bus.Node, to string, request msg.RelocationRequest, smfs []string, send func(smf string) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	wait := bus.Start(ctx, n, to, request)
	for _, smf := range smfs {
		if err := send(smf); bus.IgnoreLoss(err) != nil {
			cancel(err)
			break
		}
	}
	return wait()
}

// Cancel sends a Relocation Cancel to each of some nodes, and repeats it in the background while it is lost.
func Cancel(ctx context.Context, n bus.Node, m msg.RelocationCancel, nodes ...string) (err error) {
	for _, to := range nodes {
		err = errors.Join(err, bus.TellUntilHeard(ctx, n, to, m))
	}
	return err
}
