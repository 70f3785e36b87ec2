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

// TakeResponse keeps a Relocation Response, of either kind.
func (g *Gatherer) TakeResponse(n bus.Node, from string, m msg.RelocationResponse) {
	if m.SM != nil {
		g.Put(n, m.UE, from, m.SM)
	} else {
		g.Responses.Put(n, m.UE, from, 1, m)
	}
}

// Drop discards what SMFs have sent, once its handover is cancelled.
func (g *Gatherer) Drop(ue string) { g.inbox.Drop(ue) }

// Gather returns the contexts that belong to a request, and the SMFs that sent them apart.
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

// SendConcurrently sends a request whose receiver waits for other messages, and has send cause those.
// A loss among them is for that receiver's timer to find.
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

// Cancel has some nodes take a UE's handover back, and goes on asking those that do not hear.
func Cancel(ctx context.Context, n bus.Node, m msg.RelocationCancel, nodes ...string) (err error) {
	for _, to := range nodes {
		err = errors.Join(err, bus.TellUntilHeard(ctx, n, to, m))
	}
	return err
}
