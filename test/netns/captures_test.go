package netns_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/captures"
	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// A recordedUPF is what one UPF of a capture was given, and what must come of it. The counts
// are read from the captures' frames.
type recordedUPF struct {
	capture  string
	n4, gtpu string // its addresses; the second only if it differs
	pool     string // where a packet is for a UE that has no session

	requests, toN6, tunnelled int
	drops                     drops
}

var recordedUPFs = []recordedUPF{
	{capture: "free5gc-2020-basic", n4: "10.200.200.101", gtpu: "10.200.200.102", requests: 2, toN6: 1, tunnelled: 1},
	{capture: "free5gc-multi-qer-urr", n4: "127.0.0.8", requests: 2},
	{capture: "oai-fqdn-idle", n4: "192.168.70.134", requests: 3, toN6: 46, tunnelled: 10},
	// This capture has every frame twice.
	{capture: "oai-three-slices", n4: "192.168.70.142", requests: 4, toN6: 6, tunnelled: 6},
	{capture: "oai-three-slices", n4: "192.168.70.202", gtpu: "192.168.72.202", requests: 2, tunnelled: 2},
	// The establishment of this one's session was not captured.
	{capture: "oai-three-slices", n4: "192.168.70.143", pool: "12.1.1.128/25", drops: drops{"unknown_teid": 4, "no_session": 2}},
	{capture: "oai-ulcl", n4: "192.168.70.201", requests: 6},
	{capture: "oai-ulcl", n4: "192.168.70.202", requests: 4},
	{capture: "oai-ulcl", n4: "192.168.70.203", requests: 4},
	{capture: "oai-usage-reports", n4: "192.168.70.202", gtpu: "192.168.72.202", requests: 16, toN6: 27, tunnelled: 27},
	{capture: "open5gs-2020-4g-sxa-sxb", n4: "127.0.0.6", requests: 43, tunnelled: 6},
	// No PDR sends the Router Solicitation to the SMF, and its source is link-local. One ping is
	// for cafe::1, which is in the /64 of the UE cafe::2 and so goes back to it.
	{capture: "open5gs-2020-4g-sxa-sxb", n4: "127.0.0.7", requests: 20, toN6: 1, tunnelled: 3, drops: drops{"wrong_ue_address": 1}},
	// The G-PDU of frame 14 has 192 octets and a Length of 2096.
	{capture: "open5gs-2020-many-sessions", n4: "127.0.0.7", requests: 72, toN6: 30, tunnelled: 31, drops: drops{"malformed": 1}},
	{capture: "open5gs-home-routed-n9", n4: "127.0.0.7", requests: 5, tunnelled: 8},
	{capture: "open5gs-home-routed-n9", n4: "127.0.1.7", requests: 3, toN6: 3, tunnelled: 5},
	{capture: "open5gs-ipv4v6-buffering", n4: "127.0.1.7", requests: 4, toN6: 3, tunnelled: 5},
}

// Outer addresses become the lab's. Users' packets keep theirs, and never leave its namespaces.
func TestCapturedSessionsCarryTheirRecordedPackets(t *testing.T) {
	t.Parallel()
	for _, capture := range captures.All(t) {
		if !slices.ContainsFunc(recordedUPFs, func(r recordedUPF) bool { return r.capture == capture.Name }) {
			t.Errorf("nothing is expected of %s: add it to recordedUPFs", capture.Name)
		}
		for _, want := range recordedUPFs {
			if want.capture == capture.Name {
				t.Run(want.capture+"/"+want.n4, func(t *testing.T) { replayCapture(t, capture, want) })
			}
		}
	}
}

// A replay plays the neighbours of a recorded UPF.
type replay struct {
	*bed
	answers map[uint32]answer             // by the recorded sequence number
	bySEID  map[uint64]*smfclient.Session // by the recorded UPF's SEID
	teids   map[uint32]uint32             // from the recorded UPF's choice to this one's

	given    []packet       // in tunnels
	recorded []gtpu.Message // what the recorded UPF sent into tunnels
}

// An answer is this UPF's, to a recorded request.
type answer struct {
	smfclient.Message
	session *smfclient.Session
}

func replayCapture(t *testing.T, capture captures.Capture, want recordedUPF) {
	r := &replay{bed: newBed(t, "--ue-pool", cmp.Or(want.pool, "100.64.0.0/24")),
		answers: map[uint32]answer{}, bySEID: map[uint64]*smfclient.Session{}, teids: map[uint32]uint32{}}
	n4, tunnels := addr(want.n4), addr(cmp.Or(want.gtpu, want.n4))
	for _, d := range capture.Datagrams {
		switch {
		case d.Destination == pfcpAt(n4), d.Source == pfcpAt(n4):
			r.playPFCP(d.Payload)
		case d.Destination == gtpuAt(tunnels):
			r.playInbound(d.Payload)
		case d.Source.Addr() == tunnels && d.Destination.Port() == gtpu.Port:
			r.playOutbound(d.Payload)
		}
	}
	equal(t, "the count of requests", len(r.answers), want.requests)
	r.expectDrops(want.drops)
	turnedBack := 0
	for range want.toN6 {
		got := r.n6.receive()
		if !slices.ContainsFunc(r.given, func(p packet) bool { return bytes.Equal(p.routed(), got) }) {
			t.Errorf("N6 got %v, which was never sent", got)
		}
	}
	for range want.tunnelled {
		got := r.gnb.receive()
		if from, to := packet(got.Payload).ends(); from == addr("cafe::2") && to == addr("cafe::1") && want.toN6 > 0 {
			turnedBack++
			continue
		}
		r.expectRecorded(got.Message)
	}
	equal(t, "the count of packets forwarded", r.forwarded(), want.toN6+want.tunnelled+turnedBack)
}

func (r *replay) forwarded() int {
	m := r.metrics()
	return m[`hopon_forwarded_packets_total{direction="uplink"}`] + m[`hopon_forwarded_packets_total{direction="downlink"}`]
}

func (r *replay) playPFCP(payload []byte) {
	m, err := message.ParseGeneric(payload)
	check(r.t, err)
	switch m.Type {
	case message.MsgTypeSessionEstablishmentRequest, message.MsgTypeSessionModificationRequest, message.MsgTypeSessionDeletionRequest:
		if _, repeated := r.answers[m.Sequence()]; !repeated {
			r.request(m)
		}
	case message.MsgTypeSessionEstablishmentResponse, message.MsgTypeSessionModificationResponse:
		r.learn(smfclient.Message{IEs: m.IEs}, r.answers[m.Sequence()])
	}
}

func (r *replay) request(m *message.Generic) {
	var err error
	ctx, ies, ours := r.t.Context(), readdress(m.IEs), answer{session: r.bySEID[m.SEID()]}
	switch {
	case m.Type == message.MsgTypeSessionEstablishmentRequest:
		ours.session, ours.Message, err = r.smf.association.Establish(ctx, ies...)
	case ours.session == nil:
		return
	case m.Type == message.MsgTypeSessionModificationRequest:
		ours.Message, err = ours.session.Modify(ctx, ies...)
	default:
		ours.Message, err = ours.session.Delete(ctx, ies...)
	}
	check(r.t, err)
	r.answers[m.Sequence()] = ours
}

// learn pairs the identifiers that the two UPFs chose, since later frames use the recorded ones.
func (r *replay) learn(theirs smfclient.Message, ours answer) {
	if fseid := payloadOf(theirs, ie.FSEID); fseid != nil {
		r.bySEID[binary.BigEndian.Uint64(fseid[1:])] = ours.session
	}
	for _, created := range theirs.Groups(ie.CreatedPDR) {
		if pdr := uint16(created.Number(ie.PDRID)); ours.Created(pdr).IsValid() {
			r.teids[theirs.Created(pdr).TEID] = ours.Created(pdr).TEID
		}
	}
}

// readdress puts the UPF's end of every tunnel on its N3, and the far end at the gNB's socket.
func readdress(ies []*ie.IE) (readdressed []*ie.IE) {
	const choose = 0x04
	for _, i := range ies {
		switch {
		case i.Type == ie.NodeID, i.Type == ie.FSEID:
			continue // the client has its own
		case i.IsGrouped():
			i = ie.NewGroupedIE(i.Type, readdress(i.ChildIEs)...)
		case i.Type == ie.FTEID && i.Payload[0]&choose == 0:
			i = ie.NewFTEID(uint8(smfclient.IPv4), binary.BigEndian.Uint32(i.Payload[1:]), n3Addr.AsSlice(), nil, 0)
		case i.Type == ie.OuterHeaderCreation:
			i = smfclient.Tunnel{Addr: gnbAddr, TEID: binary.BigEndian.Uint32(i.Payload[2:])}.OuterHeaderCreation()
		}
		readdressed = append(readdressed, i)
	}
	return readdressed
}

// parseLeniently reads G-PDUs as other cores write them: with a false Length, or octets after the user's packet.
func (r *replay) parseLeniently(datagram []byte) gtpu.Message {
	datagram = slices.Clone(datagram)
	binary.BigEndian.PutUint16(datagram[2:], uint16(len(datagram)-8))
	m, err := gtpu.Parse(datagram)
	check(r.t, err)
	if packet(m.Payload).is6() {
		m.Payload = m.Payload[:40+binary.BigEndian.Uint16(m.Payload[4:])]
	} else {
		m.Payload = m.Payload[:binary.BigEndian.Uint16(m.Payload[2:])]
	}
	return m
}

func (r *replay) playInbound(payload []byte) {
	m := r.parseLeniently(payload)
	r.given = append(r.given, m.Payload)
	payload = slices.Clone(payload)
	binary.BigEndian.PutUint32(payload[4:], cmp.Or(r.teids[m.TEID], m.TEID))
	r.deliver(func() { r.gnb.write(n3Addr, payload) })
}

// playOutbound sends on N6 what the recorded UPF must have got there: whatever it neither relayed nor made itself.
func (r *replay) playOutbound(payload []byte) {
	m := r.parseLeniently(payload)
	from, _ := packet(m.Payload).ends()
	if !from.IsLinkLocalUnicast() && !slices.ContainsFunc(r.given, func(p packet) bool { return bytes.Equal(p, m.Payload) }) {
		r.deliver(func() { r.n6.send(m.Payload) })
		m.Payload = packet(m.Payload).routed()
	}
	r.recorded = append(r.recorded, m)
}

// deliver waits until the UPF has dealt with a packet, so that it meets the rules of its time.
func (r *replay) deliver(send func()) {
	handled := func() int {
		n := r.forwarded() + r.drops().total()
		for _, s := range r.sessions() {
			n += s.Traffic.Buffered
		}
		return n
	}
	before := handled()
	send()
	labtest.Eventually(r.t, "a packet to be forwarded, dropped or buffered", func() bool { return handled() > before })
}

// expectRecorded checks that the recorded UPF sent the same packet into the same tunnel, and on the same QoS flow if on any.
func (r *replay) expectRecorded(got gtpu.Message) {
	at := slices.IndexFunc(r.recorded, func(m gtpu.Message) bool { return m.TEID == got.TEID && bytes.Equal(m.Payload, got.Payload) })
	if at < 0 {
		r.t.Fatalf("tunnel %#x got %v, which the capture does not have", got.TEID, packet(got.Payload))
	}
	if want, _ := r.recorded[at].QFI(); want != 0 {
		qfi, _ := got.QFI()
		equal(r.t, "the QFI", qfi, want)
	}
	r.recorded = slices.Delete(r.recorded, at, at+1)
}
