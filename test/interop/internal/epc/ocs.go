// Package epc stands in for the neighbours of a PGW-C: an SGW-C on S5, and a PCRF and an OCS on Gx and Gy.
// Open5GS's SMF charges only in that role.
package epc

import (
	"net"
	"net/netip"
	"slices"
	"sync"
)

// The Diameter names of the stand-in, for the PGW-C's configuration.
const (
	Realm       = "example.org"
	OCSIdentity = "ocs." + Realm
)

const (
	applicationGy = 4
	applicationGx = 16777238

	resultSuccess        = 2001
	resultUnknownSession = 5002

	requestInitial     = 1
	requestTermination = 3
)

// A Reason is a 3GPP-Reporting-Reason (TS 32.299).
type Reason uint32

// The reasons that the tests look for.
const (
	Threshold      Reason = 0
	Final          Reason = 2
	QuotaExhausted Reason = 3
	ValidityTime   Reason = 4
)

// A Grant is what the OCS gives in every answer. A field that is zero is left out.
type Grant struct {
	Octets          uint64
	Seconds         uint32
	ValiditySeconds uint32
	// The thresholds say how much of the grant is left when the PGW-C asks for the next.
	ThresholdOctets, ThresholdSeconds uint32
}

// A Usage is the Used-Service-Unit of one Credit-Control-Request.
type Usage struct {
	Uplink, Downlink uint64 // in octets
	Seconds          uint64
	Reason           Reason
}

// An OCS grants the same again and again, and records what was used. On the same connection it is a
// PCRF that has no rules.
type OCS struct {
	mu       sync.Mutex
	grant    Grant
	used     []Usage
	sessions map[string]bool // by Session-Id
}

// ServeOCS answers the peers that connect, until the listener is closed.
func ServeOCS(listener net.Listener) *OCS {
	o := &OCS{sessions: map[string]bool{}}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go o.serve(conn)
		}
	}()
	return o
}

// SetGrant says what every answer gives from now on.
func (o *OCS) SetGrant(grant Grant) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.grant = grant
}

// Used returns the reports so far, oldest first.
func (o *OCS) Used() []Usage {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.used)
}

func (o *OCS) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	local := conn.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	for {
		request, err := readDiameter(conn)
		if err != nil {
			return
		}
		_, err = conn.Write(request.answer(o.respond(request, local)))
		if err != nil {
			return
		}
	}
}

func (o *OCS) respond(request diameterMessage, local netip.Addr) avps {
	origin := slices.Concat(avp(avpOriginHost, avps(OCSIdentity)), avp(avpOriginRealm, avps(Realm)))
	success := avp(avpResultCode, unsigned32(resultSuccess))
	switch request.command() {
	case commandCapabilitiesExchange:
		familyIPv4 := avps{0, 1}
		return slices.Concat(
			success,
			origin,
			avp(avpHostIPAddress, familyIPv4, local.AsSlice()),
			avp(avpVendorID, unsigned32(0)),
			avp(avpProductName, avps("stand-in")),
			avp(avpAuthApplicationID, unsigned32(applicationGx)),
			avp(avpAuthApplicationID, unsigned32(applicationGy)),
		)
	case commandCreditControl:
		outcome := success
		if request.application() == applicationGy {
			outcome = o.charge(request.avps)
		}
		return slices.Concat(
			avp(avpSessionID, request.avps.find(avpSessionID)),
			origin,
			avp(avpAuthApplicationID, unsigned32(request.application())),
			avp(avpRequestType, request.avps.find(avpRequestType)),
			avp(avpRequestNumber, request.avps.find(avpRequestNumber)),
			outcome,
		)
	default: // watchdogs and disconnection
		return slices.Concat(success, origin)
	}
}

// charge records a request's usage, and returns a Result-Code with the next grant.
func (o *OCS) charge(request avps) avps {
	o.mu.Lock()
	defer o.mu.Unlock()
	session := string(request.find(avpSessionID))
	kind := request.find(avpRequestType).number()
	switch {
	case kind == requestInitial:
		o.sessions[session] = true
	case !o.sessions[session]:
		return avp(avpResultCode, unsigned32(resultUnknownSession))
	default:
		o.used = append(o.used, readUsage(request.find(avpMultipleServicesCreditControl)))
	}
	success := avp(avpResultCode, unsigned32(resultSuccess))
	if kind == requestTermination {
		return success
	}
	return slices.Concat(success, o.grant.encode())
}

func readUsage(service avps) Usage {
	unit := service.find(avpUsedServiceUnit)
	// A reason that concerns one kind of quota is in the unit, and any other is beside it.
	reason := slices.Concat(unit, service).find(avpReportingReason)
	return Usage{
		Uplink:   unit.find(avpInputOctets).number(),
		Downlink: unit.find(avpOutputOctets).number(),
		Seconds:  unit.find(avpTime).number(),
		Reason:   Reason(reason.number()),
	}
}

func (g Grant) encode() avps {
	var units, limits avps
	if g.Seconds != 0 {
		units = avp(avpTime, unsigned32(g.Seconds))
	}
	if g.Octets != 0 {
		units = append(units, avp(avpTotalOctets, unsigned64(g.Octets))...)
	}
	if g.ValiditySeconds != 0 {
		limits = avp(avpValidityTime, unsigned32(g.ValiditySeconds))
	}
	if g.ThresholdOctets != 0 {
		limits = append(limits, avp3GPP(avpVolumeQuotaThreshold, unsigned32(g.ThresholdOctets))...)
	}
	if g.ThresholdSeconds != 0 {
		limits = append(limits, avp3GPP(avpTimeQuotaThreshold, unsigned32(g.ThresholdSeconds))...)
	}
	return avp(avpMultipleServicesCreditControl, avp(avpGrantedServiceUnit, units), limits)
}
