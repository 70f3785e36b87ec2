package nef

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"

	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/web"
)

// A Notification is the body of a callback.
type Notification struct {
	msg.PathChange
	AckURI string `json:"afAckUri,omitempty" format:"uri" doc:"With PLANNED: where to post the acknowledgement, within 5 s."`
}

// An Ack is modelled on AfAckInfo (TS 29.522 clause 5.4.3.3.5).
type Ack struct {
	Status string `json:"afStatus" enum:"SUCCESS,RELOC_NO_ALLOWED"`
	SSC    bool   `json:"sscInd,omitempty" doc:"Asks for steering to the new server."`
}

// The values of an Ack's status.
const (
	Success    = "SUCCESS"
	NotAllowed = "RELOC_NO_ALLOWED"
)

type awaitKey struct{ application, id string }

// ask calls an application, and waits for its acknowledgement for as long as the SMF does.
func (n *nef) ask(ctx context.Context, _ string, m msg.PathChangeNotification) (msg.PathChangeAcknowledgement, error) {
	key, acks := awaitKey{m.Change.Application, rand.Text()}, make(chan Ack, 1)
	n.mu.Lock()
	n.awaited[key] = acks
	n.mu.Unlock()
	defer n.take(key)
	if err := n.call(ctx, Notification{m.Change, n.address(key.application, "acknowledgements", key.id)}); err != nil {
		return msg.PathChangeAcknowledgement{}, err
	}
	select {
	case ack := <-acks:
		return msg.PathChangeAcknowledgement{Accepted: ack.Status == Success, SSC: ack.SSC}, nil
	case <-ctx.Done():
		return msg.PathChangeAcknowledgement{}, context.Cause(ctx)
	}
}

func (n *nef) take(key awaitKey) chan Ack {
	n.mu.Lock()
	defer n.mu.Unlock()
	defer delete(n.awaited, key)
	return n.awaited[key]
}

func (n *nef) acknowledge(_ context.Context, in *struct {
	Item
	Body Ack
}) (*struct{}, error) {
	acks := n.take(awaitKey{in.Application, in.ID})
	if acks == nil {
		return nil, problem(influence.Reject(influence.NotFound, "no notification awaits this acknowledgement: post to its afAckUri once, and within 5 s"))
	}
	detail := in.Body.Status
	if in.Body.SSC {
		detail += " with SSC"
	}
	n.record(in.Application, n.node.Name, acknowledgement, detail)
	acks <- in.Body
	return nil, nil
}

// maxQueued bounds the results that wait for one application's callback.
const maxQueued = 1024

// inform queues the result of a change of path for the application. It does not call the application itself,
// because the SMF has the session locked while it waits, and a callback may hang.
func (n *nef) inform(_ context.Context, _ string, m msg.PathResultNotification) error {
	select {
	case n.results[m.Change.Application] <- m.Change:
	default:
		n.record(n.node.Name, m.Change.Application, callbackFailure, fmt.Sprintf("dropped %s, as %d wait already: have the callback answer sooner", m.Change, maxQueued))
	}
	return nil
}

// deliver posts each queued result once, in order. A failure is only traced, since the path stays as it is whether
// or not the application hears of it.
func (n *nef) deliver(ctx context.Context, results <-chan msg.PathChange) error {
	for {
		select {
		case change := <-results:
			if err := n.call(ctx, Notification{PathChange: change}); err != nil && ctx.Err() == nil {
				n.record(n.node.Name, change.Application, callbackFailure, err.Error())
			}
		case <-ctx.Done():
			return nil
		}
	}
}

func (n *nef) call(ctx context.Context, body Notification) error {
	n.record(n.node.Name, body.Application, notification, body.String())
	status, _, err := web.Send(ctx, http.MethodPost, n.clients[body.Application].Callback, "", body)
	if err == nil && status/100 != 2 {
		err = fmt.Errorf("the callback answered with status %d: have it answer 204", status)
	}
	return err
}
