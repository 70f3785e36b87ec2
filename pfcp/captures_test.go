package pfcp

import (
	"net/netip"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/captures"
)

// A recorded is a request and the answer of the UPF in the capture.
type recorded struct {
	smf      netip.AddrPort
	request  *message.Generic
	response reply
}

// scripts returns the accepted session requests that each UPF of a capture got.
func scripts(c captures.Capture) map[netip.AddrPort][]recorded {
	type key struct {
		smf, upf netip.AddrPort
		kind     uint8
		sequence uint32
	}
	waiting, byUPF := map[key]*message.Generic{}, map[netip.AddrPort][]recorded{}
	for _, d := range c.Datagrams {
		if d.Destination.Port() != 8805 {
			continue
		}
		m := must(message.ParseGeneric(d.Payload))
		answered := key{d.Destination, d.Source, m.Type - 1, m.Sequence()}
		switch m.Type {
		case message.MsgTypeSessionEstablishmentRequest, message.MsgTypeSessionModificationRequest, message.MsgTypeSessionDeletionRequest:
			waiting[key{d.Source, d.Destination, m.Type, m.Sequence()}] = m
		default:
			if request, response := waiting[answered], (reply{Generic: m}); request != nil && response.cause() == 1 {
				byUPF[d.Source] = append(byUPF[d.Source], recorded{d.Destination, request, response})
				delete(waiting, answered)
			}
		}
	}
	return byUPF
}

// The requests are unchanged but for the SEID. The network is in memory, so their addresses get nothing.
func TestRealSMFsAreAccepted(t *testing.T) {
	for _, c := range captures.All(t) {
		t.Run(c.Name, func(t *testing.T) {
			byUPF := scripts(c)
			if len(byUPF) == 0 {
				t.Fatal("nothing to play")
			}
			for _, script := range byUPF {
				simulate(t, func(r *rig) { r.play(script) })
			}
		})
	}
}

func (r *rig) play(script []recorded) {
	seids := map[uint64]uint64{}
	for _, x := range script {
		establishes := x.request.Type == message.MsgTypeSessionEstablishmentRequest
		if !establishes && seids[x.request.SEID()] == 0 {
			continue // its establishment is not in the capture
		}
		s := r.peers[x.smf]
		if s == nil {
			s = r.newSMF(x.smf.String())
			s.nodeID = all(x.request.IEs, ie.NodeID)[0]
			s.associate()
		}
		if !establishes {
			x.request.SetSEID(seids[x.request.SEID()])
		}
		ours := s.exchange(x.request)
		if ours.cause() != 1 {
			r.t.Fatalf("message %d got cause %d:\n%s", x.request.Type, ours.cause(), &r.log)
		}
		if establishes {
			seids[number(x.response.value(ie.FSEID)[1:9])] = number(ours.value(ie.FSEID)[1:9])
		}
		asked := 0
		for _, pdr := range all(x.request.IEs, ie.CreatePDR) {
			if fteid := value(pdr.ChildIEs, ie.PDI, ie.FTEID); fteid != nil && fteid[0]&4 != 0 {
				asked++
			}
		}
		equal(r.t, "F-TEIDs chosen", len(created(ours)), asked)
		equal(r.t, "usage reports", len(usageIEs(ours)), len(usageIEs(x.response)))
	}
}
