package api

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hopon/internal/packets"
)

const (
	tracePath   = "/v1/trace"
	capturePath = "/v1/capture"
	pcapngType  = "application/x-pcapng"
)

// An Observer is the part of the user plane that looks at single packets.
type Observer interface {
	Trace(packets.Probe) (packets.Trace, error)
	Capture(context.Context, packets.Filter, packets.Sink) (packets.Summary, error)
}

// PacketRoutes are those of `upf trace` and `upf capture`.
func PacketRoutes(o Observer) Routes {
	return func(api huma.API) {
		Get(api, "trace", tracePath, "Run a described packet through the program, changing nothing",
			func(_ context.Context, d *packets.Description) (trace packets.Trace, err error) {
				probe, err := d.Probe()
				if err == nil {
					trace, err = o.Trace(probe)
				}
				return trace, packetError(err)
			})
		huma.Register(api, huma.Operation{
			OperationID: "capture", Method: http.MethodGet, Path: capturePath, Summary: "Capture packets before and after the UPF, with their verdicts",
			Description: "It ends at a limit, or when the client shuts down its sending side. The last block has the totals.",
			Responses:   map[string]*huma.Response{"200": {Description: "pcapng", Content: map[string]*huma.MediaType{pcapngType: {}}}},
		}, func(_ context.Context, r *packets.Request) (*huma.StreamResponse, error) {
			filter, err := r.Filter()
			return &huma.StreamResponse{Body: func(ctx huma.Context) { streamCapture(api, ctx, o, filter) }}, packetError(err)
		})
	}
}

func statusOf(err error) int {
	if _, refused := errors.AsType[packets.Refusal](err); refused {
		return http.StatusUnprocessableEntity
	} else if errors.Is(err, packets.ErrBusy) {
		return http.StatusConflict
	}
	return http.StatusInternalServerError
}

func packetError(err error) error {
	if err == nil {
		return nil
	}
	return huma.NewError(statusOf(err), err.Error())
}

// A captureStream sends its header once the capture has begun, so an error can still take its place.
type captureStream struct {
	*packets.Writer
	ctx     huma.Context
	control *http.ResponseController
	begun   bool
}

func (s *captureStream) Flush() error {
	if !s.begun {
		s.ctx.SetHeader("Content-Type", pcapngType)
		s.begun = true
	}
	return errors.Join(s.Writer.Flush(), s.control.Flush())
}

func streamCapture(api huma.API, ctx huma.Context, o Observer, filter packets.Filter) {
	s := &captureStream{ctx: ctx, control: Endless(ctx)}
	// A client that has stopped reading must not keep the next one out for good.
	err := s.control.SetWriteDeadline(time.Now().Add(filter.Duration + timeout))
	if err == nil {
		s.Writer, err = packets.NewWriter(ctx.BodyWriter())
	}
	var summary packets.Summary
	if err == nil {
		summary, err = o.Capture(ctx.Context(), filter, s)
	}
	// Writing fails only if the client has gone. A capture without totals tells it of any other fault.
	if err == nil {
		_ = s.Finish(summary)
	} else if !s.begun {
		_ = huma.WriteErr(api, ctx, statusOf(err), err.Error())
	}
}

// Trace takes the parameters of a packets.Description.
func (c *Client) Trace(ctx context.Context, query url.Values) (trace packets.Trace, err error) {
	err = c.Get(ctx, tracePath, query, &trace)
	return trace, err
}

// Capture takes the parameters of a packets.Request, and calls begun once packets are being copied.
// When the context ends, so does the capture, but what the UPF has by then is still written.
func (c *Client) Capture(ctx context.Context, query url.Values, to io.Writer, begun func()) (packets.Summary, error) {
	request, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var conn net.Conn
	impatience := context.AfterFunc(ctx, abort)
	body, err := c.Stream(httptrace.WithClientTrace(request, &httptrace.ClientTrace{GotConn: func(i httptrace.GotConnInfo) { conn = i.Conn }}), capturePath, query)
	if impatience(); err != nil {
		return packets.Summary{}, err
	}
	defer func() { _ = body.Close() }() // it was only read
	begun()

	var summary packets.Summary
	relayed := make(chan error, 1)
	go func() {
		var err error
		summary, err = packets.Relay(to, body)
		relayed <- err
	}()
	select {
	case err := <-relayed:
		return summary, err
	case <-ctx.Done():
		_ = conn.(*net.UnixConn).CloseWrite() // if that fails, so does the reading
	}
	select {
	case err := <-relayed:
		return summary, err
	case <-time.After(timeout):
		return packets.Summary{}, errors.New("gave up waiting for the end of the capture: the UPF, or what reads the output, has stalled")
	}
}
