package bus

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"sync"

	"hopon/cp-stub/internal/trace"
)

// Returns is embedded in a request to give the type of its response.
type Returns[R any] struct{}

func (Returns[R]) response() (r R) { return r }

// A Request is a message that embeds Returns[R].
type Request[R any] interface{ response() R }

type nothing struct{}

// OneWay is embedded in a message that has no response.
type OneWay = Returns[nothing]

// Handle makes a node answer one type of request.
func Handle[Q Request[R], R any](n Node, handle func(ctx context.Context, from string, request Q) (R, error)) {
	n.Trace.Declare(name(reflect.TypeFor[Q]()))
	if response := reflect.TypeFor[R](); response != reflect.TypeFor[nothing]() {
		n.Trace.Declare(name(response))
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.handlers[address{n.Name, reflect.TypeFor[Q]()}] = func(ctx context.Context, from string, request any) (any, error) {
		return handle(ctx, from, request.(Q))
	}
}

// Listen makes a node take one type of one-way message.
func Listen[Q Request[nothing]](n Node, handle func(ctx context.Context, from string, message Q) error) {
	Handle(n, func(ctx context.Context, from string, message Q) (nothing, error) {
		return nothing{}, handle(ctx, from, message)
	})
}

// Call sends a request and returns its response.
func Call[R any](ctx context.Context, n Node, to string, request Request[R]) (R, error) {
	response, err := n.deliver(ctx, to, request, func() {})
	if err != nil {
		return request.response(), err
	}
	return response.(R), n.transmit(ctx, to, n.Name, response, func() {})
}

// Tell sends a one-way message, and returns once it has been handled.
func Tell(ctx context.Context, n Node, to string, message Request[nothing]) error {
	_, err := n.deliver(ctx, to, message, func() {})
	return err
}

// Start is Tell on another goroutine. It returns once the message is sent, and wait once it has been handled.
func Start(ctx context.Context, n Node, to string, message Request[nothing]) (wait func() error) {
	sent, handled := make(chan struct{}), make(chan error, 1)
	go func() {
		note := sync.OnceFunc(func() { close(sent) })
		defer note()
		_, err := n.deliver(ctx, to, message, note)
		handled <- err
	}()
	<-sent
	return func() error { return <-handled }
}

func (n Node) deliver(ctx context.Context, to string, message any, sent func()) (any, error) {
	kind := reflect.TypeOf(message)
	n.mu.Lock()
	handle := n.handlers[address{to, kind}]
	n.mu.Unlock()
	if handle == nil {
		return nil, fmt.Errorf("%q takes no %s", to, name(kind))
	}
	if err := n.transmit(ctx, n.Name, to, message, sent); err != nil {
		return nil, err
	}
	response, err := handle(ctx, n.Name, message)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", to, err)
	}
	return response, nil
}

func (b *Bus) transmit(ctx context.Context, from, to string, message any, sent func()) error {
	title := name(reflect.TypeOf(message))
	if !b.Trace.Paused() {
		b.Trace.Record(trace.Entry{From: from, To: to, Name: title, Detail: detail(reflect.ValueOf(message))})
	}
	sent()
	b.intercept(from, to, title)
	return cmp.Or(b.lose(ctx, from, to, title), b.awaitUnheld(ctx, from, to, title), b.Transit(ctx))
}

var word, acronym = regexp.MustCompile(`(.)([A-Z][a-z])`), regexp.MustCompile(`([a-z])([A-Z])`)

// names holds the name of each type of message, since the patterns are slow.
var names sync.Map

// name turns CreateSMContextRequest into "Create SM Context Request".
func name(message reflect.Type) string {
	known, ok := names.Load(message)
	if !ok {
		known = acronym.ReplaceAllString(word.ReplaceAllString(message.Name(), "$1 $2"), "$1 $2")
		names.Store(message, known)
	}
	return known.(string)
}

// detail lists the fields that are set.
func detail(message reflect.Value) string {
	var parts []string
	for field, value := range message.Fields() {
		if field.IsExported() && !value.IsZero() && value.Kind() != reflect.Func {
			parts = append(parts, fmt.Sprintf("%s %v", field.Name, value))
		}
	}
	return strings.Join(parts, ", ")
}
