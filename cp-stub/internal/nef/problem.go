package nef

import (
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"hopon/cp-stub/internal/influence"
)

const problemType = "application/problem+json"

// A Problem is a rejection, as ProblemDetails (TS 29.122 clause 5.2.1.2.12).
type Problem struct {
	Status int             `json:"status"`
	Title  string          `json:"title"`
	Detail string          `json:"detail"`
	Cause  influence.Cause `json:"cause" enum:"UNAUTHENTICATED,NOT_AUTHORISED,INVALID,NOT_FOUND,NO_SUITABLE_UPF,SSC_MODE_1,NO_RESOURCES"`
}

var statuses = map[influence.Cause]int{
	influence.Invalid:         http.StatusBadRequest,
	influence.Unauthenticated: http.StatusUnauthorized,
	influence.NotAuthorised:   http.StatusForbidden,
	influence.NotFound:        http.StatusNotFound,
	influence.NoSuitableUPF:   http.StatusConflict,
	influence.AnchorFixed:     http.StatusConflict,
	influence.NoResources:     http.StatusServiceUnavailable,
}

func problem(r *influence.Rejection) *Problem {
	return &Problem{statuses[r.Cause], http.StatusText(statuses[r.Cause]), r.Detail, r.Cause}
}

// withCause makes a Problem of huma's own refusal of a body.
func withCause(_ huma.Context, _ string, body any) (any, error) {
	refusal, is := body.(*huma.ErrorModel)
	if !is || refusal.Status >= http.StatusInternalServerError {
		return body, nil
	}
	p := &Problem{refusal.Status, refusal.Title, refusal.Detail, influence.Invalid}
	for _, e := range refusal.Errors {
		p.Detail += "; " + e.Location + ": " + e.Message
	}
	return p, nil
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus implements huma.StatusError.
func (p *Problem) GetStatus() int { return p.Status }

// ContentType implements huma.ContentTypeFilter.
func (*Problem) ContentType(string) string { return problemType }
