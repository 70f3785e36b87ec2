package pfcp

import (
	"net/netip"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
)

func TestErrorIndicationReport(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.onReport = lose
		for teid := range uint32(20) {
			r.raise(session.ErrorIndication{SEID: p.seid, Remote: session.FTEID{TEID: 50 + teid/2, V4: gnb}})
		}
		got := r.reports()
		equal(t, "reports", len(got), maxErrorIndications)
		equal(t, "type", got[1].value(ie.ReportType), ie.NewReportType(0, 1, 0, 0).Payload)
		equal(t, "tunnel", got[1].value(ie.ErrorIndicationReport, ie.FTEID), ie.NewFTEID(1, 51, gnb.AsSlice(), nil, 0).Payload)
	})
}

func TestNodeReportsOfFailureAndRecovery(t *testing.T) {
	simulate(t, func(r *rig) {
		free5gc := r.newSMF("192.0.2.11:8805")
		free5gc.associate()
		free5gc.mute = true
		r.raise(session.PathChange{Peer: gnb})
		r.raise(session.PathChange{Peer: gnb, Up: true})
		got := r.take(message.MsgTypeNodeReportRequest)
		for i, kind := range []uint16{ie.UserPlanePathFailureReport, ie.UserPlanePathRecoveryReport} {
			equal(t, "IEs", got[i].types(), []uint16{ie.NodeID, ie.NodeReportType, kind})
			equal(t, "type", got[i].value(ie.NodeReportType), []byte{1 << i})
			equal(t, "peer", got[i].value(kind, ie.RemoteGTPUPeer), ie.NewRemoteGTPUPeer(2, gnb.String(), "", 0, "").Payload)
		}
		equal(t, "reports while one is unanswered", len(free5gc.take(message.MsgTypeNodeReportRequest)), 1)

		const failures = 200
		for i := range failures {
			r.raise(session.PathChange{Peer: netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 15: byte(i)})})
		}
		free5gc.mute = false
		r.pass(r.cfg.T1)
		peers := 0
		for _, m := range free5gc.take(message.MsgTypeNodeReportRequest)[1:] {
			for _, report := range m.IEs {
				peers += len(report.ChildIEs)
			}
		}
		equal(t, "peers told of once it is answered", peers, failures+1)
	})
}

func TestUserPlaneInactivityTimer(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(ie.NewUserPlaneInactivityTimer(time.Minute))
		for range 2 {
			r.pass(50 * time.Second)
			p.up(1)
			r.pass(time.Minute - 1)
			equal(t, "early reports", len(r.reports()), 0)
			r.pass(1)
			equal(t, "report", r.reports()[0].Payload, must(ie.NewReportType(1, 0, 0, 0).Marshal()))
			r.pass(time.Hour)
			equal(t, "more reports of one silence", len(r.reports()), 0)
		}
		p.up(1)
		p.modify(ie.NewUserPlaneInactivityTimer(0))
		r.pass(time.Hour)
		equal(t, "reports once it is stopped", len(r.reports()), 0)
	})
}
