package influence

import "fmt"

// A Cause says why a request is rejected.
type Cause string

// The causes.
const (
	Unauthenticated Cause = "UNAUTHENTICATED"
	NotAuthorised   Cause = "NOT_AUTHORISED"
	Invalid         Cause = "INVALID"
	NotFound        Cause = "NOT_FOUND"
	NoSuitableUPF   Cause = "NO_SUITABLE_UPF"
	AnchorFixed     Cause = "SSC_MODE_1"
	NoResources     Cause = "NO_RESOURCES"
)

// A Rejection is the control plane's refusal of a request.
type Rejection struct {
	Cause  Cause
	Detail string
}

// Reject returns a rejection.
func Reject(cause Cause, format string, args ...any) *Rejection {
	return &Rejection{cause, fmt.Sprintf(format, args...)}
}

func (r *Rejection) String() string { return string(r.Cause) + ": " + r.Detail }
