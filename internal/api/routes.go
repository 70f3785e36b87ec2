package api

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// The routes that answer with JSON.
const (
	StatusPath       = "/v1/status"
	AssociationsPath = "/v1/associations"
	SessionsPath     = "/v1/sessions"
	PeersPath        = "/v1/peers"
	DropsPath        = "/v1/drops"
	WhyPath          = "/v1/why"
	TopPath          = "/v1/top"
	TracePath        = "/v1/trace"
)

// RulesPath is the route of a session's rules.
func RulesPath(seid uint64) string { return fmt.Sprintf("%s/%d/rules", SessionsPath, seid) }

const metricsPath = "/metrics"

// get adds an operation that answers with JSON. In has huma's tags for its parameters.
func get[In, Out any](api huma.API, id, path, summary string, answer func(context.Context, *In) (Out, error)) {
	type response struct{ Body Out }
	huma.Register(api, huma.Operation{OperationID: id, Method: http.MethodGet, Path: path, Summary: summary},
		func(ctx context.Context, in *In) (*response, error) {
			body, err := answer(ctx, in)
			return &response{body}, err
		})
}

// publicHandler has the routes that name no subscriber, and so may be offered on a network.
func (s Source) publicHandler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET "+metricsPath, promhttp.HandlerFor(s.Metrics, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET "+healthPath, probe(s.health))
	mux.HandleFunc("GET "+readinessPath, probe(s.readiness))
	return mux
}

func (s Source) handler() http.Handler {
	config := huma.DefaultConfig("Hopon UPF", "1.0.0")
	config.Info.Description = "Reads a running UPF. No route changes a session."
	config.DocsPath, config.CreateHooks = "", nil // The page would load scripts from the Internet, and the hooks add $schema.
	config.RejectUnknownQueryParameters = true    // A mistyped filter must not list everything.
	mux := s.publicHandler()
	api := humago.New(mux, config)
	api.UseMiddleware(demandOneValue(api))
	get(api, "get-status", StatusPath, "Sum up the UPF", s.status)
	get(api, "list-associations", AssociationsPath, "List the SMFs", s.associations)
	get(api, "list-sessions", SessionsPath, "List or find sessions, in the order of their SEIDs", s.listSessions)
	get(api, "get-rules", SessionsPath+"/{seid}/rules", "Read a session's rules in words, with their counts", s.rules)
	get(api, "list-peers", PeersPath, "List the GTP-U peers that sessions send to", s.peers)
	get(api, "list-drops", DropsPath, "Count the dropped packets by reason", s.drops)
	get(api, "why", WhyPath, "Watch a UE, and say where its packets stop", s.why)
	get(api, "top", TopPath, "Measure the rates, and find the busiest sessions", newRanker(s).top)
	get(api, "trace", TracePath, "Run a described packet through the program, changing nothing", s.trace)
	s.registerCapture(api)
	describeText(api, "get-metrics", metricsPath, "Read the metrics, in Prometheus's format")
	describeText(api, "get-health", healthPath, "Ask whether the process works", http.StatusServiceUnavailable)
	describeText(api, "get-readiness", readinessPath, "Ask whether the UPF can take sessions", http.StatusServiceUnavailable)
	describeNumbersInText(api.OpenAPI().Components.Schemas)
	return mux
}

// describeText is for a route that huma does not serve.
func describeText(api huma.API, id, path, summary string, failures ...int) {
	responses := map[string]*huma.Response{}
	for _, status := range append(failures, http.StatusOK) {
		responses[strconv.Itoa(status)] = &huma.Response{
			Description: http.StatusText(status), Content: map[string]*huma.MediaType{"text/plain": {Schema: &huma.Schema{Type: huma.TypeString}}},
		}
	}
	api.OpenAPI().AddOperation(&huma.Operation{OperationID: id, Method: http.MethodGet, Path: path, Summary: summary, Responses: responses})
}

// describeNumbersInText mends the schemas of fields with encoding/json's option "string", which huma overlooks.
func describeNumbersInText(registry huma.Registry) {
	for name, schema := range registry.Map() {
		for _, field := range reflect.VisibleFields(registry.TypeFromRef("#/components/schemas/" + name)) {
			if key, options, _ := strings.Cut(field.Tag.Get("json"), ","); slices.Contains(strings.Split(options, ","), "string") {
				schema.Properties[key] = &huma.Schema{Type: huma.TypeString, Pattern: "^[0-9]+$", Description: field.Tag.Get("doc")}
			}
		}
	}
}
