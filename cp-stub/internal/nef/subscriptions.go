package nef

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/web"
)

// maxName bounds the name of a UE or location.
const maxName = 256

// A Subscription is a request in force.
type Subscription struct {
	ID   string `json:"subscriptionId"`
	Self string `json:"self" format:"uri"`
	influence.PathRequest

	application string
}

// These are exported so that huma can see their fields.
type (
	// Owner names an application.
	Owner struct {
		Application string `path:"afId"`
	}
	// Item names one of its resources.
	Item struct {
		Owner
		ID string `path:"id"`
	}
)

type (
	creation struct {
		Owner
		Body influence.PathRequest
	}
	created struct {
		Location string `header:"Location"`
		Body     Subscription
	}
	answer[T any] struct{ Body T }
)

func (n *nef) register(api huma.API) {
	content := func(kind string, t reflect.Type) map[string]*huma.MediaType {
		return map[string]*huma.MediaType{kind: {Schema: api.OpenAPI().Components.Schemas.Schema(t, true, "")}}
	}
	operation := func(id, method, path, summary string, status int, causes ...influence.Cause) huma.Operation {
		responses := map[string]*huma.Response{}
		var refusals []int
		if method == http.MethodPost {
			refusals = []int{http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity}
		}
		for _, cause := range append(causes, influence.Unauthenticated) {
			refusals = append(refusals, statuses[cause])
		}
		for _, refusal := range refusals {
			responses[strconv.Itoa(refusal)] = &huma.Response{Description: http.StatusText(refusal), Content: content(problemType, reflect.TypeFor[Problem]())}
		}
		return huma.Operation{
			OperationID: id, Method: method, Path: Root + "{afId}/" + path, Summary: summary, DefaultStatus: status,
			MaxBodyBytes: web.MaxBody, Responses: responses,
		}
	}
	huma.Register(api, operation("create", http.MethodPost, "subscriptions", "Ask for a path", http.StatusCreated,
		influence.Invalid, influence.NotAuthorised, influence.NoSuitableUPF, influence.NoResources), n.create)
	huma.Register(api, operation("list", http.MethodGet, "subscriptions", "List the requests in force", http.StatusOK), n.list)
	huma.Register(api, operation("read", http.MethodGet, "subscriptions/{id}", "Read a request", http.StatusOK, influence.NotFound), n.read)
	huma.Register(api, operation("delete", http.MethodDelete, "subscriptions/{id}", "Withdraw a request", http.StatusNoContent, influence.NotFound), n.delete)
	huma.Register(api, operation("acknowledge", http.MethodPost, "acknowledgements/{id}", "Answer a PLANNED notification", http.StatusNoContent, influence.NotFound), n.acknowledge)
	// A tag cannot bound the items of a list.
	for _, list := range []string{"gpsis", "suitableDnais", "unsuitableDnais"} {
		item := api.OpenAPI().Components.Schemas.Map()["PathRequest"].Properties[list].Items
		item.MaxLength = new(maxName)
		item.PrecomputeMessages()
	}
	api.OpenAPI().Webhooks = map[string]*huma.PathItem{"notification": {Post: &huma.Operation{
		Summary:     "A change of path, sent to the callback configured for the application",
		RequestBody: &huma.RequestBody{Required: true, Content: content("application/json", reflect.TypeFor[Notification]())},
		Responses:   map[string]*huma.Response{"204": {Description: "Any 2xx status will do."}},
	}}}
}

func (n *nef) address(application, kind, id string) string {
	return n.origin + Root + url.PathEscape(application) + "/" + kind + "/" + id
}

// expire withdraws the requests whose windows have all ended, before anyone can see or count them.
func (n *nef) expire(ctx context.Context) (err error) {
	now := n.node.Clock.Date()
	var over []string
	n.mu.Lock()
	n.subscriptions = slices.DeleteFunc(n.subscriptions, func(s Subscription) bool {
		if s.Over(now) {
			over = append(over, s.ID)
		}
		return s.Over(now)
	})
	n.mu.Unlock()
	for _, id := range over {
		err = errors.Join(err, bus.Tell(context.WithoutCancel(ctx), n.node, n.pcf, msg.PolicyDeletion{Subscription: id}))
	}
	return err
}

func (n *nef) create(ctx context.Context, in *creation) (*created, error) {
	if err := n.expire(ctx); err != nil {
		return nil, err
	}
	n.record(in.Application, n.node.Name, createRequest, in.Body.String())
	// A client that hangs up must not leave a request in force that it cannot list.
	response, err := bus.Call(context.WithoutCancel(ctx), n.node, n.pcf, msg.PolicyAuthorizationRequest{Application: in.Application, Request: in.Body})
	if err != nil {
		return nil, err
	}
	if response.Rejection != nil {
		n.record(n.node.Name, in.Application, createResponse, response.Rejection.String())
		return nil, problem(response.Rejection)
	}
	s := Subscription{response.Subscription, n.address(in.Application, "subscriptions", response.Subscription), in.Body, in.Application}
	n.mu.Lock()
	n.subscriptions = append(n.subscriptions, s)
	n.mu.Unlock()
	n.record(n.node.Name, in.Application, createResponse, "accepted as "+s.ID)
	return &created{s.Self, s}, nil
}

func (n *nef) list(ctx context.Context, in *Owner) (*answer[[]Subscription], error) {
	if err := n.expire(ctx); err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	all := append([]Subscription{}, n.subscriptions...)
	return &answer[[]Subscription]{slices.DeleteFunc(all, func(s Subscription) bool { return s.application != in.Application })}, nil
}

func (in *Item) is(s Subscription) bool { return s.application == in.Application && s.ID == in.ID }

func (n *nef) read(ctx context.Context, in *Item) (*answer[Subscription], error) {
	if err := n.expire(ctx); err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if i := slices.IndexFunc(n.subscriptions, in.is); i >= 0 {
		return &answer[Subscription]{n.subscriptions[i]}, nil
	}
	return nil, problem(influence.Reject(influence.NotFound, "%s has no subscription %q: list its subscriptions", in.Application, in.ID))
}

func (n *nef) delete(ctx context.Context, in *Item) (*struct{}, error) {
	if _, err := n.read(ctx, in); err != nil {
		return nil, err
	}
	n.record(in.Application, n.node.Name, deleteRequest, in.ID)
	n.mu.Lock()
	n.subscriptions = slices.DeleteFunc(n.subscriptions, in.is)
	n.mu.Unlock()
	return nil, bus.Tell(context.WithoutCancel(ctx), n.node, n.pcf, msg.PolicyDeletion{Subscription: in.ID})
}
