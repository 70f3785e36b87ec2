package smf

import (
	"slices"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// Where a UPF tells QoS flows apart, each PDR has a copy for each flow, and each uplink PDR another for the flow's
// EPS bearer. These constants give the copies, and their FARs and QERs, distinct IDs.
const (
	maxFlows    = 16
	flowStep    = 2000 // times the flow's index, plus maxFlows on a bearer, and added to the PDR's ID
	bearerFARID = 2000 // plus the EBI
	mbrQERID    = 100  // plus the QFI
	markQERID   = 200  // plus the QFI
)

// A bearer is an EPS bearer at a gateway. Its own F-TEIDs are pointers, since the UPF may choose them.
type bearer struct {
	ebi      uint8
	qfi      uint8       // of its flow, at the anchor
	uplink   *msg.Tunnel // here
	downlink msg.Tunnel  // at the next node, once that is known

	// At an S-GW:
	fromPGW *msg.Tunnel
	toPGW   msg.Tunnel
}

func (b bearer) downlinkFAR(id uint32) smfclient.FAR {
	if !b.downlink.IsValid() {
		return smfclient.FAR{ID: id, Action: smfclient.Buffer, Destination: smfclient.Access}
	}
	return smfclient.FAR{ID: id, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: b.downlink}
}

// bearerOf returns a flow's own bearer, or else the default one.
func (c *session) bearerOf(f topology.QoSFlow) (b bearer, own bool) {
	i := slices.IndexFunc(c.bearers, func(b bearer) bool { return b.qfi == f.QFI })
	return c.bearers[max(i, 0)], i >= 0
}

// splitFlows gives the UPF that faces the RAN the QERs and FARs of each QoS flow. A flow's QFI and its MBR are in
// separate QERs, so that the rate limit stays in place when the QFI is removed for 4G.
func (s *SMF) splitFlows(d *draft) {
	d.split, d.QERs[0].QFI = true, 0
	for _, f := range d.c.flows {
		if f.MBR != (topology.AMBR{}) {
			d.QERs = append(d.QERs, smfclient.QER{ID: mbrQERID + uint32(f.QFI), UplinkKbps: uint64(f.MBR.Uplink), DownlinkKbps: uint64(f.MBR.Downlink)})
		}
		if !d.c.onEPS {
			d.QERs = append(d.QERs, smfclient.QER{ID: markQERID + uint32(f.QFI), QFI: f.QFI})
		}
	}
	for i, b := range d.c.bearers {
		if i > 0 && (d.c.onEPS || b.downlink.IsValid()) { // The default bearer has the session's FAR.
			d.FARs = append(d.FARs, b.downlinkFAR(bearerFARID+uint32(b.ebi)))
		}
	}
	// The uplink PDRs of N3 stay for a while after the switch to 4G, and a UPF may take the downlink's QFI from
	// them. The 3GPP Interface Type tells it which tunnels must have no PDU Session Container.
	for i, far := range d.FARs {
		switch {
		case d.c.onEPS:
			d.FARs[i].Reference = smfclient.S5U
		case s.topology.UPF(s.Names[far.Tunnel.Addr]).Name != "":
			d.FARs[i].Reference = smfclient.N9
		default:
			d.FARs[i].Reference = smfclient.N3
		}
	}
}

// addPerFlow adds a copy of a PDR for each QoS flow. If the PDR has a route's filters, the copies keep those in
// place of the flow's own, and are told apart by their QFI or their bearer's tunnel.
func (d *draft) addPerFlow(base smfclient.PDR, arrival *msg.Tunnel) {
	c := d.c
	for _, f := range c.flows {
		pdr, index := base, slices.IndexFunc(c.subscription.AllFlows(), func(g topology.QoSFlow) bool { return g.QFI == f.QFI })
		pdr.ID, pdr.Precedence = base.ID+uint16(index)*flowStep, base.Precedence*maxFlows+uint32(index+maxFlows-1)%maxFlows
		if base.Filters == nil {
			pdr.Filters = f.Filters()
		}
		if f.MBR != (topology.AMBR{}) {
			pdr.QERs = append(slices.Clip(pdr.QERs), mbrQERID+uint32(f.QFI))
		}
		if base.Source == smfclient.Access {
			d.addUplink(pdr, f, base.Filters != nil)
			continue
		}
		if !c.onEPS {
			pdr.QERs = append(slices.Clip(pdr.QERs), markQERID+uint32(f.QFI))
		} else if b, _ := c.bearerOf(f); b.ebi != c.bearers[0].ebi {
			pdr.FAR = bearerFARID + uint32(b.ebi)
		}
		d.tunnelled(pdr, arrival, uint8(exitChooseID+base.ID/exitStep))
	}
}

func (d *draft) addUplink(pdr smfclient.PDR, f topology.QoSFlow, routed bool) {
	if !d.c.offN3 {
		onN3 := pdr
		onN3.QFI = f.QFI
		d.tunnelled(onN3, &d.l.uplink, d.l.chooseID)
	}
	if d.c.bearers == nil {
		return
	}
	if b, own := d.c.bearerOf(f); own || !routed {
		pdr.ID += maxFlows * flowStep
		d.tunnelled(pdr, b.uplink, b.ebi)
	}
}
