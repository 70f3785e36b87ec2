package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const metricsPath = "/metrics"

// Routes adds operations to the local socket, and so to the OpenAPI description.
type Routes func(huma.API)

// Get adds an operation that answers with JSON. In has huma's tags for its parameters.
func Get[In, Out any](api huma.API, id, path, summary string, answer func(context.Context, *In) (Out, error)) {
	type response struct{ Body Out }
	huma.Register(api, huma.Operation{OperationID: id, Method: http.MethodGet, Path: path, Summary: summary},
		func(ctx context.Context, in *In) (*response, error) {
			body, err := answer(ctx, in)
			return &response{body}, err
		})
}

// Endless lifts the time limits from the request of a huma.StreamResponse. Its context still
// ends when the client or the UPF does.
func Endless(ctx huma.Context) *http.ResponseController {
	_, w := humago.Unwrap(ctx)
	control := http.NewResponseController(w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{}) // sockets support both
	return control
}

// publicHandler has the routes that name no subscriber, and so may be offered on a network.
func (s Source) publicHandler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET "+metricsPath, promhttp.HandlerFor(s.Metrics, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET "+healthPath, probe(s.health))
	mux.HandleFunc("GET "+readinessPath, probe(s.health))
	return mux
}

func (s Source) handler(more []Routes) http.Handler {
	config := huma.DefaultConfig("Hopon UPF", "1.0.0")
	config.Info.Description = "Reads a running UPF. No route changes a session."
	config.DocsPath, config.CreateHooks = "", nil // The page would load scripts from the Internet, and the hooks add $schema.
	config.RejectUnknownQueryParameters = true    // A mistyped filter must not list everything.
	mux := s.publicHandler()
	api := humago.New(mux, config)
	Get(api, "list-sessions", "/v1/sessions", "List sessions, in the order of their SEIDs", s.listSessions)
	for _, add := range more {
		add(api)
	}
	return mux
}
