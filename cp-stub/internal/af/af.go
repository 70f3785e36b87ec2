// Package af is an Application Function: the controller of an application that asks the network for paths and
// answers its notifications. The request and withdraw steps drive it, and it calls the NEF over real HTTP or, as a
// trusted AF, the PCF over the bus.
package af

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"path"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/nef"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/web"
)

// An AF is one application's controller.
type AF struct {
	node   bus.Node
	config topology.Application
	api    string // the URL of its subscriptions at the NEF

	mu       sync.Mutex
	withdraw func(context.Context) error // deletes its latest request; nil if there is none
}

// New puts an AF on the bus. Its token must be set in config, and origin is the NEF's scheme, host and port.
func New(node bus.Node, config topology.Application, origin string) *AF {
	a := &AF{node: node, config: config, api: origin + nef.Root + url.PathEscape(config.Name) + "/subscriptions"}
	bus.Handle(node, a.answer)
	bus.Listen(node, func(context.Context, string, msg.PathResultNotification) error { return nil })
	return a
}

// Listen takes the NEF's callbacks on loopback, and returns their address.
func (a *AF) Listen() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	web.Serve(a.node, listener, http.HandlerFunc(a.callback))
	return "http://" + listener.Addr().String() + "/", nil
}

// Request asks for a path through the NEF or, if direct, straight from the PCF, as a trusted AF may. A token that
// is not empty is sent in place of the AF's own, so that a scenario can test authentication.
func (a *AF) Request(ctx context.Context, request influence.PathRequest, direct bool, token string) (*influence.Rejection, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if direct {
		response, err := bus.Call(ctx, a.node, topology.PCF, msg.PolicyAuthorizationRequest{Application: a.config.Name, Request: request})
		if response.Subscription != "" {
			a.withdraw = func(ctx context.Context) error {
				return bus.Tell(ctx, a.node, topology.PCF, msg.PolicyDeletion{Subscription: response.Subscription})
			}
		}
		return response.Rejection, err
	}
	if token == "" {
		token = a.config.Token
	}
	status, body, err := web.Send(ctx, http.MethodPost, a.api, token, request)
	if err != nil {
		return nil, err
	}
	var created nef.Subscription
	if status == http.StatusCreated && json.Unmarshal(body, &created) == nil {
		a.withdraw = func(ctx context.Context) error { return a.send(ctx, http.MethodDelete, created.Self, nil) }
		return nil, nil
	}
	var problem nef.Problem
	if json.Unmarshal(body, &problem) != nil || problem.Cause == "" {
		return nil, fmt.Errorf("the NEF answered with status %d: %s", status, body)
	}
	return &influence.Rejection{Cause: problem.Cause, Detail: problem.Detail}, nil
}

// Withdraw deletes the latest request that was accepted.
func (a *AF) Withdraw(ctx context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	withdraw := a.withdraw
	a.withdraw = nil
	if withdraw == nil {
		return errors.New("the application has no request to withdraw: make one first")
	}
	return withdraw(ctx)
}

func (a *AF) send(ctx context.Context, method, address string, body any) error {
	status, answer, err := web.Send(ctx, method, address, a.config.Token, body)
	if err == nil && status != http.StatusNoContent {
		err = fmt.Errorf("the NEF answered with status %d: %s", status, answer)
	}
	return err
}

func (a *AF) answer(ctx context.Context, _ string, _ msg.PathChangeNotification) (msg.PathChangeAcknowledgement, error) {
	if a.config.Acknowledge == "never" {
		<-ctx.Done()
	}
	return a.verdict(), context.Cause(ctx)
}

func (a *AF) verdict() msg.PathChangeAcknowledgement {
	return msg.PathChangeAcknowledgement{Accepted: a.config.Acknowledge != "refuse", SSC: a.config.Acknowledge == "accept-with-ssc"}
}

func (a *AF) callback(w http.ResponseWriter, r *http.Request) {
	var n nef.Notification
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, web.MaxBody)).Decode(&n); err != nil {
		http.Error(w, "send a notification as JSON", http.StatusBadRequest)
		return
	}
	if n.Event == msg.Planned && a.config.Acknowledge != "never" {
		ack := nef.Ack{Status: nef.NotAllowed, SSC: a.verdict().SSC}
		if a.verdict().Accepted {
			ack.Status = nef.Success
		}
		// The acknowledgement carries the AF's token, and anyone could have posted this notification. So only the
		// ID is taken from afAckUri, and the request goes to the NEF that the AF already knows.
		address, err := url.JoinPath(a.api, "../acknowledgements", path.Base(n.AckURI))
		if err == nil {
			err = a.send(r.Context(), http.MethodPost, address, ack)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
	}
	w.WriteHeader(http.StatusNoContent)
}
