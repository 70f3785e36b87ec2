package rules

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// PFCPSMReq-Flags (clause 8.2.31).
const (
	flagDROBU = 1 << iota
	flagSNDEM
	flagQAURR
)

// unsupported names the features that IEs of a request or of its rules ask for and the UPF lacks.
var unsupported = map[uint16]string{
	ie.CreateTrafficEndpoint:              "PDI optimisation (Traffic Endpoint)",
	ie.UpdateTrafficEndpoint:              "PDI optimisation (Traffic Endpoint)",
	ie.RemoveTrafficEndpoint:              "PDI optimisation (Traffic Endpoint)",
	ie.TrafficEndpointID:                  "PDI optimisation (Traffic Endpoint)",
	ie.TraceInformation:                   "tracing",
	ie.CreateMAR:                          "ATSSS",
	ie.UpdateMAR:                          "ATSSS",
	ie.RemoveMAR:                          "ATSSS",
	ie.MARID:                              "ATSSS",
	ie.ProvideATSSSControlInformation:     "ATSSS",
	ie.MPTCPApplicableIndication:          "ATSSS",
	ie.DataNetworkAccessIdentifier:        "steering by DNAI",
	ie.CreateSRR:                          "session reporting (SRR)",
	ie.UpdateSRR:                          "session reporting (SRR)",
	ie.RemoveSRR:                          "session reporting (SRR)",
	ie.CreateBridgeInfoForTSC:             "time-sensitive communication",
	ie.ProvideRDSConfigurationInformation: "the Reliable Data Service",
	ie.EthernetContextInformation:         "an Ethernet session",
	ie.EthernetPacketFilter:               "an Ethernet session",
	ie.EthernetPDUSessionInformation:      "an Ethernet session",
	ie.Proxying:                           "an Ethernet session",
	ie.ApplicationID:                      "application detection",
	ie.ActivatePredefinedRules:            "a predefined rule",
	ie.DeactivatePredefinedRules:          "a predefined rule",
	ie.ActivationTime:                     "deferred activation",
	ie.DeactivationTime:                   "deferred activation",
	ie.UEIPAddressPoolIdentity:            "a named address pool",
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

// readSession reads the IEs that belong to no rule.
func (r *Reader) readSession(ies wire.Scanner) {
	var sets Sets
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.CreatePDR, ie.CreateFAR, ie.CreateQER, ie.CreateURR, ie.NodeID, ie.FSEID:
		case ie.PDNType:
			r.checkPDNType(&f)
		case ie.APNDNN:
			r.draft.DNN = r.name(f.Value)
		case ie.SNSSAI:
			r.draft.Session.Slice = readSlice(&f)
		case ie.FQCSID:
			sets.Read(&f)
			r.draft.Sets = sets
		case ie.UserPlaneInactivityTimer:
			r.draft.Inactivity, r.draft.InactivitySet = time.Duration(f.Uint32())*time.Second, true
		default:
			other(&f)
		}
	}
	r.readHopOn(ies)
	// Only Open5GS sends the DNN as such. The others put it in the Network Instance.
	for i := 0; r.draft.DNN == "" && i < len(r.draft.Session.FARs); i++ {
		if f := &r.draft.Session.FARs[i]; f.ToN6() {
			r.draft.DNN = f.NetworkInstance
		}
	}
}

// readSlice reads an S-NSSAI (clause 8.2.176). One without its SD is taken as having none.
func readSlice(f *wire.Scanner) session.Slice {
	if len(f.Value) == 0 {
		return session.Slice{}
	}
	slice := session.Slice{SST: f.Uint8(), SD: session.NoSD, Named: true}
	if len(f.Value) > 0 {
		slice.SD = uint32(f.Uint(3))
	}
	return slice
}

func (r *Reader) checkPDNType(f *wire.Scanner) {
	const nonIP, ethernet = 4, 5 // clause 8.2.79
	if kind := f.Uint8() & 7; kind == nonIP || kind == ethernet {
		if pdrs := r.draft.Session.PDRs; len(pdrs) > 0 {
			r.d.Rule = wire.NewRule(session.KindPDR, uint32(pdrs[0].ID))
		}
		f.Unsupported("an Ethernet or non-IP session")
	}
}

// readQueries reads what only a Session Modification Request can ask.
func (r *Reader) readQueries(ies wire.Scanner) {
	meters := r.draft.Meters
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.QueryURR:
			// A URR that the request removes answers with its final report.
			id := r.id(f.Group(), session.KindURR)
			if i := meters.Index(id); i >= 0 {
				meters[i].Query()
			} else {
				r.exists(r.draft.Removed.Index(id) >= 0)
			}
			r.d.Rule, r.draft.Asks = wire.Rule{}, true
		case ie.QueryURRReference:
			r.draft.Query.Reference, r.draft.Query.Given = f.Uint32(), true
		case ie.PFCPSMReqFlags:
			flags := f.Uint8()
			r.draft.DropHeld = flags&flagDROBU != 0
			for i := 0; flags&flagQAURR != 0 && i < len(meters); i++ {
				meters[i].Query()
				r.draft.Asks = true
			}
		}
	}
}

// maxSets is what the five nodes of TS 23.007 clause 16 can name, at 15 CSIDs each.
const maxSets = 75

// Sets are the sets that a session belongs to: each a node's address and one of its CSIDs.
type Sets []string

// Read adds the sets of an FQ-CSID (clause 8.2.46).
func (s *Sets) Read(f *wire.Scanner) {
	const ipv6Node = 1
	first, size := f.Uint8(), 4
	if first>>4 == ipv6Node {
		size = 16
	}
	if first&0x0f == 0 {
		return
	}
	node := append([]byte{first >> 4}, f.Bytes(size)...)
	for range first & 0x0f {
		*s = append(*s, string(node)+string(f.Bytes(2)))
	}
	if len(*s) > maxSets {
		f.Refuse(wire.NoResources, "a request may name at most %d CSIDs", maxSets)
	}
}

// Meet reports whether a set is in both.
func (s Sets) Meet(others Sets) bool {
	return slices.ContainsFunc(s, func(set string) bool { return slices.Contains(others, set) })
}
