package wire

import (
	"fmt"

	"hopon/internal/session"
)

// A Cause is the value of the Cause IE (clause 8.2.1).
type Cause uint8

// The causes that the UPF sends or acts on.
const (
	Accepted                Cause = 1
	Rejected                Cause = 64
	SessionNotFound         Cause = 65
	MandatoryIEMissing      Cause = 66
	ConditionalIEMissing    Cause = 67
	InvalidLength           Cause = 68
	MandatoryIEIncorrect    Cause = 69
	InvalidForwardingPolicy Cause = 70
	NoAssociation           Cause = 72
	RuleFailure             Cause = 73
	Congestion              Cause = 74
	NoResources             Cause = 75
	ServiceNotSupported     Cause = 76
	SystemFailure           Cause = 77
	AddressesOccupied       Cause = 79
)

var causeNames = map[Cause]string{
	Rejected:                "request_rejected",
	SessionNotFound:         "session_context_not_found",
	MandatoryIEMissing:      "mandatory_ie_missing",
	ConditionalIEMissing:    "conditional_ie_missing",
	InvalidLength:           "invalid_length",
	MandatoryIEIncorrect:    "mandatory_ie_incorrect",
	InvalidForwardingPolicy: "invalid_forwarding_policy",
	NoAssociation:           "no_established_pfcp_association",
	RuleFailure:             "rule_creation_modification_failure",
	Congestion:              "pfcp_entity_in_congestion",
	NoResources:             "no_resources_available",
	ServiceNotSupported:     "service_not_supported",
	SystemFailure:           "system_failure",
	AddressesOccupied:       "all_dynamic_addresses_are_occupied",
}

// Name names a cause of refusal for logs and metric labels.
func (c Cause) Name() string { return causeNames[c] }

// A Rule names one rule of a session. The zero Rule names none.
type Rule struct {
	Kind session.RuleKind
	ID   uint32
	set  bool
}

// NewRule names a rule.
func NewRule(kind session.RuleKind, id uint32) Rule { return Rule{kind, id, true} }

// A Refusal says why a request is not carried out, to the SMF and to the operator.
type Refusal struct {
	Cause  Cause
	IE     uint16 // the Offending IE, or zero
	Rule   Rule
	Reason string
}

// Refuse makes a Refusal that blames no IE or rule.
func Refuse(cause Cause, format string, args ...any) *Refusal {
	return &Refusal{Cause: cause, Reason: fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string {
	if r.Rule.set {
		return fmt.Sprintf("%v %d: %s", r.Rule.Kind, r.Rule.ID, r.Reason)
	}
	return r.Reason
}
