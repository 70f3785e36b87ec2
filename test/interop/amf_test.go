package interop_test

import (
	"fmt"
	"net/http"
	"time"

	"github.com/free5gc/ngap/ngapType"
)

// This file has the procedures of TS 23.502 as the SMF sees them, with the AMF speaking for gNB and UE.

const (
	amfInstanceID = "0a3f0000-0000-4000-8000-000000000001"
	defaultDNN    = "internet"
)

var (
	plmn   = object{"mcc": "001", "mnc": "01"}
	snssai = object{"sst": 1, "sd": "010203"}
	guami  = object{"plmnId": plmn, "amfId": "010041"}
)

// serveAMF takes what the SMF sends to the AMF, and queues it for the scenario.
func (b *bed) serveAMF() {
	b.sbi.handle("POST /namf-comm/v1/ue-contexts/{supi}/n1-n2-messages", func(r *http.Request, body message, header http.Header) (int, any) {
		u := b.ue(r.PathValue("supi"))
		if u == nil || len(u.transfers) == cap(u.transfers) {
			return http.StatusNotFound, nil
		}
		// The scenario may wake the UE as soon as it sees the transfer, so the state is read first.
		idle := u.idle.Load()
		u.transfers <- body
		if idle {
			header.Set("Location", u.transferURL())
			return http.StatusAccepted, object{"cause": "ATTEMPTING_TO_REACH_UE"}
		}
		return http.StatusOK, object{"cause": "N1_N2_TRANSFER_INITIATED"}
	})
	b.sbi.handle("POST /namf-callback/v1/{supi}/sm-context-status/{id}", func(r *http.Request, body message, _ http.Header) (int, any) {
		if u := b.ue(r.PathValue("supi")); u != nil && body.text("statusInfo", "resourceStatus") == "RELEASED" {
			u.released.Store(true)
		}
		return http.StatusNoContent, nil
	})
}

func (u *ue) transferURL() string {
	return standInURL + "/namf-comm/v1/ue-contexts/" + u.supi + "/n1-n2-messages/1"
}

func (g *gnb) tai() object { return object{"plmnId": plmn, "tac": "000001"} }

func (g *gnb) location() object {
	cell := object{"plmnId": plmn, "nrCellId": fmt.Sprintf("%08x0", g.id)}
	return object{"nrLocation": object{"tai": g.tai(), "ncgi": cell, "ueLocationTimestamp": time.Now().UTC()}}
}

// request sends an operation of Nsmf_PDUSession, with references to the binary parts that it has.
func (u *ue) request(operation, url string, m message) response {
	u.bed.t.Helper()
	if m.n1 != nil {
		m.json["n1SmMsg"] = object{"contentId": n1ContentID}
	}
	if m.n2 != nil {
		m.json["n2SmInfo"] = object{"contentId": n2ContentID}
	}
	if editor, ok := u.bed.driver.(requestEditor); ok {
		editor.editRequest(u, operation, &m)
	}
	return u.bed.sbi.post(url, m)
}

func (u *ue) update(m message) response {
	u.bed.t.Helper()
	return u.request("modify", u.contextURL+"/modify", m)
}

// updateN2 sends an NGAP transfer of that N2SmInfoType, beside the other data.
func (u *ue) updateN2(infoType string, transfer any, data object) response {
	u.bed.t.Helper()
	data["n2SmInfoType"] = infoType
	return u.update(message{json: data, n2: encodeTransfer(u.bed.t, transfer)})
}

// nextTransfer waits for an N1N2MessageTransfer.
func (u *ue) nextTransfer(what string) message {
	u.bed.t.Helper()
	return next(u.bed.t, what+" for "+u.supi, u.transfers)
}

// establish sets up the UE's PDU session (clause 4.3.2.2).
func (u *ue) establish() {
	t := u.bed.t
	t.Helper()
	u.released.Store(false)
	created := u.request("create", smfURL+"/nsmf-pdusession/v1/sm-contexts", message{
		n1: establishmentRequest(u.bed.plan.ipv6),
		json: object{
			"supi": u.supi, "pei": "imeisv-0000000000000001", "gpsi": "msisdn-" + u.supi[len(u.supi)-10:],
			"pduSessionId": pduSessionID, "dnn": u.dnn, "sNssai": snssai, "requestType": "INITIAL_REQUEST",
			"servingNfId": amfInstanceID, "guami": guami, "servingNetwork": plmn,
			"anType": "3GPP_ACCESS", "ratType": "NR", "ueLocation": u.gnb.location(), "ueTimeZone": "+00:00",
			"smContextStatusUri": fmt.Sprintf("%s/namf-callback/v1/%s/sm-context-status/%d", standInURL, u.supi, pduSessionID),
		},
	})
	u.contextURL = created.header.Get("Location")
	if locator, ok := u.bed.driver.(contextLocator); ok {
		u.contextURL = locator.contextURL(created)
	}
	accept := u.nextTransfer("the PDU Session Establishment Accept")
	u.addr, u.linkLocal = readEstablishmentAccept(t, accept.n1)
	u.setUpResources(accept.n2)
}

// setUpResources answers a PDU Session Resource Setup Request Transfer, with a new downlink tunnel.
func (u *ue) setUpResources(request []byte) {
	u.bed.t.Helper()
	var flows []radioFlow
	u.uplink, flows = readSetupRequest(u.bed.t, request)
	u.learnFlows(flows)
	u.downlink = u.gnb.newTunnel()
	u.idle.Store(false)
	u.updateN2("PDU_RES_SETUP_RSP", setupResponse(u.downlink, flows), object{})
}

// goIdle releases the session's resources in the RAN (clause 4.2.6).
func (u *ue) goIdle() {
	u.bed.t.Helper()
	u.idle.Store(true)
	userInactivity := object{"group": 0, "value": 20}
	u.update(message{json: object{"upCnxState": "DEACTIVATED", "ueLocation": u.gnb.location(), "ngApCause": userInactivity}})
}

// requestService wakes an idle UE of its own accord (clause 4.2.3.2).
func (u *ue) requestService() {
	u.bed.t.Helper()
	answer := u.update(message{json: object{"upCnxState": "ACTIVATING", "ueLocation": u.gnb.location()}})
	u.setUpResources(answer.n2)
}

// awaitPaging waits until the SMF asks for an idle UE (clause 4.2.3.3).
func (u *ue) awaitPaging() (paging message) {
	u.bed.t.Helper()
	return u.nextTransfer("paging")
}

// answerPaging wakes the UE, and gives its gNB the transfer that the AMF kept meanwhile.
func (u *ue) answerPaging(paging message) {
	u.bed.t.Helper()
	if u.bed.core.needsActivating {
		u.requestService()
		return
	}
	u.setUpResources(paging.n2)
}

// failPaging tells the SMF that the UE did not answer, if it asked to be told (TS 29.518 clause 5.2.2.3.2).
func (u *ue) failPaging(paging message) {
	u.bed.t.Helper()
	// free5GC gives the root of its server, where it serves nothing.
	if url := paging.text("n1n2FailureTxfNotifURI"); url != "" && url != smfURL {
		// The notice can overtake the AMF's answer to the transfer, and until that the SMF does not know the URI.
		await(u.bed, "the status of the paging failure's notification", func() int {
			answer, err := u.bed.sbi.try(http.MethodPost, url, message{json: object{"cause": "UE_NOT_RESPONDING", "n1n2MsgDataUri": u.transferURL()}})
			check(u.bed.t, err)
			return answer.status
		}, http.StatusNoContent)
	}
}

// awaitModification waits for the PDU Session Modification Command, if this SMF sends one.
func (u *ue) awaitModification() (command message) {
	u.bed.t.Helper()
	if u.bed.core.modifiesSilently {
		return message{}
	}
	return u.nextTransfer("the PDU Session Modification Command")
}

// acceptModification has gNB and UE accept a PDU Session Modification Command (clause 4.3.3.2).
func (u *ue) acceptModification(command message) {
	u.bed.t.Helper()
	if command.n2 != nil {
		flows := readModifyRequest(u.bed.t, command.n2)
		u.learnFlows(flows)
		u.updateN2("PDU_RES_MOD_RSP", modifyResponse(flows), object{})
	}
	if command.n1 != nil {
		u.update(message{json: object{}, n1: modificationComplete()})
	}
}

// switchPath is an Xn handover (clause 4.9.1.2.2). It returns the downlink tunnel that the UE has left.
func (u *ue) switchPath(target *gnb) (old tunnel) {
	t := u.bed.t
	t.Helper()
	old = u.downlink
	u.gnb = target
	u.downlink = target.newTunnel()
	answer := u.updateN2("PATH_SWITCH_REQ", pathSwitchRequest(u.downlink, u.flows), object{"toBeSwitched": true, "ueLocation": target.location()})
	if u.bed.core.garblesPathSwitch {
		return old
	}
	if uplink := decodeTransfer[ngapType.PathSwitchRequestAcknowledgeTransfer](t, answer.n2).ULNGUUPTNLInformation; uplink != nil {
		u.uplink = tunnelOf(uplink)
	}
	return old
}

// A handover is an N2 handover that has been prepared.
type handover struct {
	target           *gnb
	uplink, downlink tunnel // of the session at the target
	// The source gNB forwards downlink into forwardingAtUPF, and it comes out of forwardingAtTarget.
	forwardingAtUPF, forwardingAtTarget tunnel
}

// prepareHandover prepares an N2 handover between gNBs that have no direct path (clause 4.9.1.3.2).
func (u *ue) prepareHandover(target *gnb) handover {
	t := u.bed.t
	t.Helper()
	h := handover{target: target, downlink: target.newTunnel(), forwardingAtTarget: target.newTunnel()}
	if u.bed.core.confusesHandoverTunnels {
		h.forwardingAtTarget = h.downlink
	}
	node := object{"plmnId": plmn, "gNbId": object{"bitLength": 32, "gNBValue": fmt.Sprintf("%08x", target.id)}}
	request := u.updateN2("HANDOVER_REQUIRED", ngapType.HandoverRequiredTransfer{},
		object{"hoState": "PREPARING", "targetId": object{"ranNodeId": node, "tai": target.tai()}})
	h.uplink, _ = readSetupRequest(t, request.n2)
	command := u.updateN2("HANDOVER_REQ_ACK", handoverAcknowledge(h.downlink, h.forwardingAtTarget, u.flows), object{"hoState": "PREPARED"})
	if forwarding := decodeTransfer[ngapType.HandoverCommandTransfer](t, command.n2).DLForwardingUPTNLInformation; forwarding != nil {
		h.forwardingAtUPF = tunnelOf(forwarding)
	}
	return h
}

// completeHandover says that the UE has arrived (clause 4.9.1.3.3). It returns the downlink tunnel that the UE has left.
func (u *ue) completeHandover(h handover) (old tunnel) {
	u.bed.t.Helper()
	old = u.downlink
	u.gnb = h.target
	u.uplink = h.uplink
	u.downlink = h.downlink
	u.update(message{json: object{"hoState": "COMPLETED", "ueLocation": h.target.location()}})
	return old
}

// acceptRelease waits until the SMF ends the session, and has gNB and UE accept that (clause 4.3.4.2).
func (u *ue) acceptRelease() {
	t := u.bed.t
	t.Helper()
	command := u.nextTransfer("the PDU Session Release Command")
	if len(command.n1) < 4 || command.n1[3] != releaseCommandType {
		t.Fatalf("the UE got %x, want a PDU Session Release Command", command.n1)
	}
	if command.n2 != nil {
		u.updateN2("PDU_RES_REL_RSP", ngapType.PDUSessionResourceReleaseResponseTransfer{}, object{})
	}
	u.update(message{json: object{}, n1: releaseComplete()})
	u.bed.eventually("the SMF to tell the AMF that the session has ended", u.released.Load)
}

// release ends the session, as when the UE deregisters (clause 4.2.2.3.2).
func (u *ue) release() {
	u.bed.t.Helper()
	u.request("release", u.contextURL+"/release", message{json: object{"ueLocation": u.gnb.location()}})
}
