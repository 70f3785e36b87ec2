package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"hopon/internal/packets"
)

const (
	capturePath = "/v1/capture"
	pcapngType  = "application/x-pcapng"
)

func (s Source) trace(_ context.Context, d *packets.Description) (trace packets.Trace, err error) {
	probe, err := d.Probe()
	if err == nil {
		trace, err = s.Datapath.Trace(probe)
	}
	return trace, packetError(err)
}

func (s Source) registerCapture(api huma.API) {
	huma.Register(api, huma.Operation{
		OperationID: "capture", Method: http.MethodGet, Path: capturePath, Summary: "Capture packets before and after the UPF, with their verdicts",
		Description: "It ends at a limit, or when the client shuts down its sending side. The last block has the totals.",
		Responses:   map[string]*huma.Response{"200": {Description: "pcapng", Content: map[string]*huma.MediaType{pcapngType: {}}}},
	}, func(_ context.Context, r *packets.Request) (*huma.StreamResponse, error) {
		filter, err := r.Filter()
		return &huma.StreamResponse{Body: func(ctx huma.Context) { streamCapture(api, ctx, s.Datapath, filter) }}, packetError(err)
	})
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

func streamCapture(api huma.API, ctx huma.Context, dp Datapath, filter packets.Filter) {
	_, w := humago.Unwrap(ctx)
	s := &captureStream{ctx: ctx, control: http.NewResponseController(w)}
	// It outlasts the server's time limits, but a client that has stopped reading must not keep the next one out for good.
	err := errors.Join(s.control.SetReadDeadline(time.Time{}), s.control.SetWriteDeadline(time.Now().Add(filter.Duration+timeout)))
	if err == nil {
		s.Writer, err = packets.NewWriter(ctx.BodyWriter())
	}
	var summary packets.Summary
	if err == nil {
		summary, err = dp.Capture(ctx.Context(), filter, s)
	}
	// Writing fails only if the client has gone. A capture without totals tells it of any other fault.
	if err == nil {
		_ = s.Finish(summary)
	} else if !s.begun {
		_ = huma.WriteErr(api, ctx, statusOf(err), err.Error())
	}
}
