package interop_test

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"github.com/free5gc/aper"
	"github.com/free5gc/ngap/ngapType"
)

// This file has the transfers of TS 38.413 clause 9.3.4, which pass between a gNB and the SMF.

func encodeTransfer(t testing.TB, transfer any) []byte {
	t.Helper()
	octets, err := aper.MarshalWithParams(transfer, "valueExt")
	check(t, err)
	return octets
}

func decodeTransfer[T any](t testing.TB, octets []byte) (transfer T) {
	t.Helper()
	if err := aper.UnmarshalWithParams(octets, &transfer, "valueExt"); err != nil {
		t.Fatalf("%x is no %T: %v", octets, transfer, err)
	}
	return transfer
}

func (tn tunnel) information() ngapType.UPTransportLayerInformation {
	address := aper.BitString{Bytes: tn.addr.AsSlice(), BitLength: uint64(tn.addr.BitLen())}
	return ngapType.UPTransportLayerInformation{
		Present: ngapType.UPTransportLayerInformationPresentGTPTunnel,
		GTPTunnel: &ngapType.GTPTunnel{
			TransportLayerAddress: ngapType.TransportLayerAddress{Value: address},
			GTPTEID:               ngapType.GTPTEID{Value: binary.BigEndian.AppendUint32(nil, tn.teid)},
		},
	}
}

// tunnelOf takes the IPv4 address, which comes first if there are two.
func tunnelOf(information *ngapType.UPTransportLayerInformation) tunnel {
	gtp := information.GTPTunnel
	return tunnel{netip.AddrFrom4([4]byte(gtp.TransportLayerAddress.Value.Bytes)), binary.BigEndian.Uint32(gtp.GTPTEID.Value)}
}

func flowIdentifier(qfi uint8) ngapType.QosFlowIdentifier {
	return ngapType.QosFlowIdentifier{Value: int64(qfi)}
}

// readSetupRequest returns the uplink tunnel, and the QFIs in the SMF's order with the 5QI of each.
func readSetupRequest(t testing.TB, octets []byte) (uplink tunnel, flows []radioFlow) {
	t.Helper()
	for _, ie := range decodeTransfer[ngapType.PDUSessionResourceSetupRequestTransfer](t, octets).ProtocolIEs.List {
		if information := ie.Value.ULNGUUPTNLInformation; information != nil {
			uplink = tunnelOf(information)
		}
		if list := ie.Value.QosFlowSetupRequestList; list != nil {
			for _, item := range list.List {
				flows = append(flows, radioFlowOf(item.QosFlowIdentifier, &item.QosFlowLevelQosParameters))
			}
		}
	}
	if !uplink.addr.IsValid() || len(flows) == 0 {
		t.Fatalf("the PDU Session Resource Setup Request Transfer %x lacks a tunnel or a QoS flow", octets)
	}
	return uplink, flows
}

// readModifyRequest returns the QoS flows that are added or changed.
func readModifyRequest(t testing.TB, octets []byte) (flows []radioFlow) {
	t.Helper()
	for _, ie := range decodeTransfer[ngapType.PDUSessionResourceModifyRequestTransfer](t, octets).ProtocolIEs.List {
		if list := ie.Value.QosFlowAddOrModifyRequestList; list != nil {
			for _, item := range list.List {
				flows = append(flows, radioFlowOf(item.QosFlowIdentifier, item.QosFlowLevelQosParameters))
			}
		}
	}
	return flows
}

// A radioFlow is a QoS flow as a gNB knows it.
type radioFlow struct {
	qfi    uint8
	fiveQI int
}

func radioFlowOf(id ngapType.QosFlowIdentifier, parameters *ngapType.QosFlowLevelQosParameters) radioFlow {
	f := radioFlow{qfi: uint8(id.Value)}
	if parameters != nil && parameters.QosCharacteristics.NonDynamic5QI != nil {
		f.fiveQI = int(parameters.QosCharacteristics.NonDynamic5QI.FiveQI.Value)
	}
	return f
}

func setupResponse(downlink tunnel, flows []radioFlow) (transfer ngapType.PDUSessionResourceSetupResponseTransfer) {
	transfer.DLQosFlowPerTNLInformation.UPTransportLayerInformation = downlink.information()
	list := &transfer.DLQosFlowPerTNLInformation.AssociatedQosFlowList
	for _, f := range flows {
		list.List = append(list.List, ngapType.AssociatedQosFlowItem{QosFlowIdentifier: flowIdentifier(f.qfi)})
	}
	return transfer
}

func modifyResponse(flows []radioFlow) (transfer ngapType.PDUSessionResourceModifyResponseTransfer) {
	list := new(ngapType.QosFlowAddOrModifyResponseList)
	for _, f := range flows {
		list.List = append(list.List, ngapType.QosFlowAddOrModifyResponseItem{QosFlowIdentifier: flowIdentifier(f.qfi)})
		transfer.QosFlowAddOrModifyResponseList = list
	}
	return transfer
}

func pathSwitchRequest(downlink tunnel, flows []radioFlow) (transfer ngapType.PathSwitchRequestTransfer) {
	transfer.DLNGUUPTNLInformation = downlink.information()
	list := &transfer.QosFlowAcceptedList
	for _, f := range flows {
		list.List = append(list.List, ngapType.QosFlowAcceptedItem{QosFlowIdentifier: flowIdentifier(f.qfi)})
	}
	return transfer
}

// handoverAcknowledge accepts forwarded downlink for every flow.
func handoverAcknowledge(downlink, forwarding tunnel, flows []radioFlow) (transfer ngapType.HandoverRequestAcknowledgeTransfer) {
	transfer.DLNGUUPTNLInformation = downlink.information()
	transfer.DLForwardingUPTNLInformation = new(forwarding.information())
	list := &transfer.QosFlowSetupResponseList
	for _, f := range flows {
		accepted := &ngapType.DataForwardingAccepted{Value: ngapType.DataForwardingAcceptedPresentDataForwardingAccepted}
		list.List = append(list.List, ngapType.QosFlowItemWithDataForwarding{QosFlowIdentifier: flowIdentifier(f.qfi), DataForwardingAccepted: accepted})
	}
	return transfer
}
