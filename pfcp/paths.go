package pfcp

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/wire"
)

const (
	// maxPathChanges bounds the GTP-U peers that one SMF is still to be told of.
	maxPathChanges = 1 << 16
	// maxPeersPerReport fit one message even if all are IPv6.
	maxPeersPerReport = 64
	// maxErrorIndications is how many of a session's tunnels may be in unanswered reports.
	maxErrorIndications = 4
)

// errorIndication sends an Error Indication Report (clause 5.10), unless one for that tunnel is on its way.
func (a *Agent) errorIndication(s *state, remote session.FTEID) {
	r := &report{session: s, kind: reportERIR}
	group := r.detail.Open(ie.ErrorIndicationReport)
	r.detail.FTEID(remote)
	r.detail.Close(group)
	unanswered := 0
	for _, other := range s.reports {
		if bytes.Equal(other.detail, r.detail) {
			return
		}
		if other.kind == reportERIR {
			unanswered++
		}
	}
	if unanswered < maxErrorIndications {
		a.post(r)
		a.sendReports(s.smf)
	}
}

// pathReports are an SMF's Node Reports. One is sent at a time, so that a resent failure
// cannot overtake its recovery.
type pathReports struct {
	untold  map[netip.Addr]bool // whether the path is now up
	request *transport.Request
}

func (a *Agent) pathChange(e session.PathChange) {
	for _, smf := range a.smfs {
		if smf.paths.untold == nil {
			smf.paths.untold = map[netip.Addr]bool{}
		}
		if _, known := smf.paths.untold[e.Peer]; known || len(smf.paths.untold) < maxPathChanges {
			smf.paths.untold[e.Peer] = e.Up
		}
		a.reportPaths(smf)
	}
}

// reportPaths sends a Node Report (clause 7.4.5.1). One that is never answered is given up, as free5GC answers none.
func (a *Agent) reportPaths(smf *association) {
	if smf.paths.request != nil || len(smf.paths.untold) == 0 {
		return
	}
	var failed, recovered []netip.Addr
	for peer, up := range smf.paths.untold {
		if len(failed)+len(recovered) == maxPeersPerReport {
			break
		}
		if up {
			recovered = append(recovered, peer)
		} else {
			failed = append(failed, peer)
		}
		delete(smf.paths.untold, peer)
	}
	b := a.compose()
	b.Bytes(ie.NodeID, a.nodeID...)
	b.Bytes(ie.NodeReportType, byte(min(len(failed), 1)|min(len(recovered), 1)<<1)) // UPFR and UPRR (clause 8.2.69)
	appendPeers(b, ie.UserPlanePathFailureReport, failed)
	appendPeers(b, ie.UserPlanePathRecoveryReport, recovered)
	smf.paths.request = a.ask(&smf.peer, wire.Message{Type: message.MsgTypeNodeReportRequest, Body: *b}, func(*wire.Message) {
		smf.paths.request = nil
		a.reportPaths(smf)
	})
}

func appendPeers(b *wire.Builder, kind uint16, peers []netip.Addr) {
	if len(peers) == 0 {
		return
	}
	slices.SortFunc(peers, netip.Addr.Compare)
	group := b.Open(kind)
	for _, peer := range peers {
		b.RemotePeer(peer)
	}
	b.Close(group)
}
