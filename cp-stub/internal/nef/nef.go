// Package nef is the Network Exposure Function: the real HTTP API by which applications ask for paths, modelled on
// TrafficInfluence (TS 29.522 clause 5.4). It authenticates each request and passes it to the PCF over the bus, and
// turns the SMF's notifications into calls to the application.
package nef

import (
	"context"
	"crypto/subtle"
	"net"
	"net/http"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/trace"
	"hopon/cp-stub/internal/web"
)

// Root is the path under which each application has its resources.
const Root = "/3gpp-traffic-influence/v1/"

// Names in the trace.
const (
	createRequest   = "Traffic Influence Create Request"
	createResponse  = "Traffic Influence Create Response"
	deleteRequest   = "Traffic Influence Delete Request"
	notification    = "Traffic Influence Notification"
	acknowledgement = "Traffic Influence Acknowledgement"
	callbackFailure = "Callback Failure"
)

// A Client is an application as the NEF knows it.
type Client struct {
	Token    string
	Callback string // the only address that it is ever called at
}

type nef struct {
	node    bus.Node
	pcf     string
	origin  string // such as http://127.0.0.1:8780
	clients map[string]Client
	results map[string]chan msg.PathChange // by application

	mu            sync.Mutex
	subscriptions []Subscription        // the PCF bounds them
	awaited       map[awaitKey]chan Ack // at most one for each session
}

// Start serves the API on a listener until the run ends.
func Start(node bus.Node, pcf string, listener net.Listener, clients map[string]Client) {
	n := &nef{node: node, pcf: pcf, origin: "http://" + listener.Addr().String(), clients: clients, awaited: map[awaitKey]chan Ack{}}
	node.Trace.Declare(createRequest, createResponse, deleteRequest, notification, acknowledgement, callbackFailure)
	n.results = map[string]chan msg.PathChange{}
	for name := range clients {
		results := make(chan msg.PathChange, maxQueued)
		n.results[name] = results
		node.Go(func(ctx context.Context) error { return n.deliver(ctx, results) })
	}
	bus.Handle(node, n.ask)
	bus.Listen(node, n.inform)

	config := huma.DefaultConfig("Path requests", "1.0.0")
	config.Info.Description = "Applications ask the control plane for user-plane paths ahead of time."
	config.DocsPath, config.CreateHooks = "", nil // The page would load scripts from the Internet, and the hooks add $schema.
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"bearer": {Type: "http", Scheme: "bearer"}}
	config.Security = []map[string][]string{{"bearer": {}}}
	config.Transformers = append(config.Transformers, withCause)
	mux := http.NewServeMux()
	api := humago.New(mux, config)
	api.UseMiddleware(func(ctx huma.Context, next func(huma.Context)) { n.authenticate(api, ctx, next) })
	n.register(api)
	web.Serve(node, listener, mux)
}

// authenticate runs before a body is read. A wrong token and an unknown application look the same.
func (n *nef) authenticate(api huma.API, ctx huma.Context, next func(huma.Context)) {
	scheme, token, _ := strings.Cut(ctx.Header("Authorization"), " ")
	client, known := n.clients[ctx.Param("afId")]
	if known && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare([]byte(token), []byte(client.Token)) == 1 {
		next(ctx)
		return
	}
	ctx.SetHeader("WWW-Authenticate", "Bearer")
	ctx.SetHeader("Content-Type", problemType)
	ctx.SetStatus(http.StatusUnauthorized)
	// A client that has gone needs no answer.
	_ = api.Marshal(ctx.BodyWriter(), "application/json", problem(influence.Reject(influence.Unauthenticated, `send "Authorization: Bearer TOKEN" with the token of the application in the path`)))
}

func (n *nef) record(from, to, name, detail string) {
	n.node.Trace.Record(trace.Entry{From: from, To: to, Name: name, Detail: detail, Notable: true})
}
