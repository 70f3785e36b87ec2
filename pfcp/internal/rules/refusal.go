package rules

import (
	"errors"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// unsupported names the features that IEs of a request or of its rules ask for and the UPF lacks.
// Without them, packets would be handled or charged wrongly. That is not so of Trace Information, nor of
// the removal of what could never be created, so those are not here.
var unsupported = map[uint16]string{
	ie.CreateTrafficEndpoint:              "PDI optimisation (Traffic Endpoint)",
	ie.UpdateTrafficEndpoint:              "PDI optimisation (Traffic Endpoint)",
	ie.TrafficEndpointID:                  "PDI optimisation (Traffic Endpoint)",
	ie.CreateMAR:                          "ATSSS",
	ie.UpdateMAR:                          "ATSSS",
	ie.MARID:                              "ATSSS",
	ie.ProvideATSSSControlInformation:     "ATSSS",
	ie.MPTCPApplicableIndication:          "ATSSS",
	ie.DataNetworkAccessIdentifier:        "steering by DNAI",
	ie.CreateSRR:                          "session reporting (SRR)",
	ie.UpdateSRR:                          "session reporting (SRR)",
	ie.CreateBridgeInfoForTSC:             "time-sensitive communication",
	ie.ProvideRDSConfigurationInformation: "the Reliable Data Service",
	ie.EthernetContextInformation:         "an Ethernet session",
	ie.EthernetPacketFilter:               "an Ethernet session",
	ie.EthernetPDUSessionInformation:      "an Ethernet session",
	ie.Proxying:                           "an Ethernet session",
	ie.ApplicationID:                      "application detection",
	ie.ActivatePredefinedRules:            "a predefined rule",
	ie.ActivationTime:                     "deferred activation",
	ie.DeactivationTime:                   "deferred activation",
	ie.IPMulticastAddressingInfo:          "IP multicast",
	ie.TransportDelayReporting:            "QoS monitoring",
	ie.RedundantTransmissionParameters:    "redundant transmission",
	ie.RedirectInformation:                "redirection",
	ie.HeaderEnrichment:                   "header enrichment",
	ie.DuplicatingParameters:              "duplication",
	ie.UpdateDuplicatingParameters:        "duplication",
	ie.QERCorrelationID:                   "a rate shared between sessions (QER Correlation ID)",
	ie.DLFlowLevelMarking:                 "DL Flow Level Marking",
	ie.PacketRateStatus:                   "Packet Rate Status",
	ie.QERControlIndications:              "Packet Rate Status",
	ie.MTEDTControlInformation:            "MT-EDT",

	ie.QueryPacketRateStatusWithinSessionModificationRequest:    "Packet Rate Status",
	ie.TSCManagementInformationWithinSessionModificationRequest: "time-sensitive communication",
	ie.PacketReplicationAndDetectionCarryOnInformation:          "packet replication",
	ie.RedundantTransmissionForwardingParameters:                "redundant transmission",

	// From Release 17, which go-pfcp has no names for.
	276: "L2TP",
	277: "L2TP",
	293: "address and port replacement",
	294: "a DNS Query Filter",
	300: "MBS",
	301: "MBS",
	302: "MBS",
	310: "MBS",
	316: "DSCP to PPI mapping",
}

// other deals with an IE that nothing reads. One that is unknown is skipped (clause 7.6.9),
// and so is one that is empty, since that takes a feature away.
func other(f *wire.Scanner) {
	if feature, ok := unsupported[f.Type]; ok && len(f.Value) > 0 {
		f.Unsupported(feature)
	}
}

func (r *Reader) refuseFor(err error) {
	if err != nil {
		r.d.Refuse(causeOf(err, wire.RuleFailure), 0, "%v", err)
	}
}

// RefusalFor turns an error of Datapath.Apply into a refusal.
func RefusalFor(err error) *wire.Refusal {
	if rule, ok := errors.AsType[*session.RuleError](err); ok {
		return &wire.Refusal{Cause: wire.RuleFailure, Rule: wire.NewRule(rule.Kind, rule.ID), Reason: rule.Reason}
	}
	return wire.Refuse(causeOf(err, wire.SystemFailure), "%v", err)
}

func causeOf(err error, otherwise wire.Cause) wire.Cause {
	switch {
	case errors.Is(err, session.ErrNoAddress):
		return wire.AddressesOccupied
	case errors.Is(err, session.ErrNoResources):
		return wire.NoResources
	}
	return otherwise
}
