package recording

import (
	"fmt"
	"strconv"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
)

// A names table spells the types that SMFs commonly use. Any other is written as its number.
type names[T ~uint8 | ~uint16] map[T]string

func (n names[T]) spell(kind T) string {
	name, known := n[kind]
	if !known {
		return strconv.Itoa(int(kind))
	}
	return name
}

func (n names[T]) read(word string) (T, error) {
	for kind, name := range n {
		if name == word {
			return kind, nil
		}
	}
	number, err := strconv.Atoi(word)
	if err != nil || int(T(number)) != number {
		return 0, fmt.Errorf("%q is no type's name or number", word)
	}
	return T(number), nil
}

var gtpuNames = names[gtpu.Type]{gtpu.GPDU: "G-PDU", gtpu.EndMarker: "EndMarker", gtpu.ErrorIndication: "ErrorIndication"}

var messageNames = names[uint8]{
	message.MsgTypeHeartbeatRequest:             "HeartbeatRequest",
	message.MsgTypeHeartbeatResponse:            "HeartbeatResponse",
	message.MsgTypeAssociationSetupRequest:      "AssociationSetupRequest",
	message.MsgTypeAssociationSetupResponse:     "AssociationSetupResponse",
	message.MsgTypeAssociationUpdateRequest:     "AssociationUpdateRequest",
	message.MsgTypeAssociationUpdateResponse:    "AssociationUpdateResponse",
	message.MsgTypeAssociationReleaseRequest:    "AssociationReleaseRequest",
	message.MsgTypeAssociationReleaseResponse:   "AssociationReleaseResponse",
	message.MsgTypeSessionEstablishmentRequest:  "SessionEstablishmentRequest",
	message.MsgTypeSessionEstablishmentResponse: "SessionEstablishmentResponse",
	message.MsgTypeSessionModificationRequest:   "SessionModificationRequest",
	message.MsgTypeSessionModificationResponse:  "SessionModificationResponse",
	message.MsgTypeSessionDeletionRequest:       "SessionDeletionRequest",
	message.MsgTypeSessionDeletionResponse:      "SessionDeletionResponse",
	message.MsgTypeSessionReportRequest:         "SessionReportRequest",
	message.MsgTypeSessionReportResponse:        "SessionReportResponse",
}

var ieNames = names[uint16]{
	ie.CreatePDR:                  "CreatePDR",
	ie.PDI:                        "PDI",
	ie.CreateFAR:                  "CreateFAR",
	ie.ForwardingParameters:       "ForwardingParameters",
	ie.CreateURR:                  "CreateURR",
	ie.CreateQER:                  "CreateQER",
	ie.CreatedPDR:                 "CreatedPDR",
	ie.UpdatePDR:                  "UpdatePDR",
	ie.UpdateFAR:                  "UpdateFAR",
	ie.UpdateForwardingParameters: "UpdateForwardingParameters",
	ie.UpdateURR:                  "UpdateURR",
	ie.UpdateQER:                  "UpdateQER",
	ie.RemovePDR:                  "RemovePDR",
	ie.RemoveFAR:                  "RemoveFAR",
	ie.RemoveURR:                  "RemoveURR",
	ie.RemoveQER:                  "RemoveQER",
	ie.Cause:                      "Cause",
	ie.SourceInterface:            "SourceInterface",
	ie.FTEID:                      "FTEID",
	ie.NetworkInstance:            "NetworkInstance",
	ie.SDFFilter:                  "SDFFilter",
	ie.GateStatus:                 "GateStatus",
	ie.MBR:                        "MBR",
	ie.GBR:                        "GBR",
	ie.Precedence:                 "Precedence",
	ie.VolumeThreshold:            "VolumeThreshold",
	ie.TimeThreshold:              "TimeThreshold",
	ie.ReportingTriggers:          "ReportingTriggers",
	ie.ReportType:                 "ReportType",
	ie.OffendingIE:                "OffendingIE",
	ie.DestinationInterface:       "DestinationInterface",
	ie.ApplyAction:                "ApplyAction",
	ie.PFCPSMReqFlags:             "PFCPSMReqFlags",
	ie.PFCPSRRspFlags:             "PFCPSRRspFlags",
	ie.PDRID:                      "PDRID",
	ie.FSEID:                      "FSEID",
	ie.NodeID:                     "NodeID",
	ie.MeasurementMethod:          "MeasurementMethod",
	ie.UsageReportTrigger:         "UsageReportTrigger",
	ie.MeasurementPeriod:          "MeasurementPeriod",
	ie.VolumeMeasurement:          "VolumeMeasurement",
	ie.VolumeQuota:                "VolumeQuota",
	ie.TimeQuota:                  "TimeQuota",
	ie.QueryURR:                   "QueryURR",
	ie.UsageReportWithinSessionModificationResponse: "ModificationUsageReport",
	ie.UsageReportWithinSessionDeletionResponse:     "DeletionUsageReport",
	ie.UsageReportWithinSessionReportRequest:        "UsageReport",
	ie.URRID:                                        "URRID",
	ie.DownlinkDataReport:                           "DownlinkDataReport",
	ie.OuterHeaderCreation:                          "OuterHeaderCreation",
	ie.CreateBAR:                                    "CreateBAR",
	ie.BARID:                                        "BARID",
	ie.CPFunctionFeatures:                           "CPFunctionFeatures",
	ie.UEIPAddress:                                  "UEIPAddress",
	ie.OuterHeaderRemoval:                           "OuterHeaderRemoval",
	ie.RecoveryTimeStamp:                            "RecoveryTimeStamp",
	ie.ErrorIndicationReport:                        "ErrorIndicationReport",
	ie.MeasurementInformation:                       "MeasurementInformation",
	ie.URSEQN:                                       "URSEQN",
	ie.FARID:                                        "FARID",
	ie.QERID:                                        "QERID",
	ie.PFCPAssociationReleaseRequest:                "PFCPAssociationReleaseRequest",
	ie.PDNType:                                      "PDNType",
	ie.FailedRuleID:                                 "FailedRuleID",
	ie.QFI:                                          "QFI",
	ie.AdditionalUsageReportsInformation:            "AdditionalUsageReportsInformation",
	ie.UserID:                                       "UserID",
	ie.APNDNN:                                       "APNDNN",
	ie.TGPPInterfaceType:                            "InterfaceType",
	ie.SNSSAI:                                       "SNSSAI",
}
