package api

import (
	"net/netip"
	"slices"
	"time"

	"hopon/internal/session"
)

// A Page is some sessions, in the order of their SEIDs.
type Page struct {
	Sessions []Session `json:"sessions"`
	Next     uint64    `json:"next,string,omitempty" doc:"The value of after for the next page. The last page has none."`
}

// A Session is the summary of a PFCP session. SEIDs are text, since JSON numbers lose bits.
type Session struct {
	SEID        uint64         `json:"seid,string"`
	SMF         string         `json:"smf"`
	SMFSEID     uint64         `json:"smf_seid,string"`
	DNN         string         `json:"dnn"`
	Slice       string         `json:"slice"`
	Established time.Time      `json:"established"`
	UE          []netip.Prefix `json:"ue"`
	TEIDs       []uint32       `json:"teids"`
	Downlink    []string       `json:"downlink_to"` // where its FARs send the downlink
	Traffic     Traffic        `json:"traffic"`
}

// Traffic is what a session has forwarded, dropped and buffered.
type Traffic struct {
	Uplink   Count `json:"uplink"`
	Downlink Count `json:"downlink"`
	Dropped  Count `json:"dropped"`
	Buffered int   `json:"buffered_packets"`
}

// A Count is an amount of traffic.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

func summarise(l session.Listing, t session.Traffic) Session {
	s := l.Session
	summary := Session{
		SEID: s.SEID, SMF: l.SMF, SMFSEID: l.RemoteSEID, DNN: l.DNN, Slice: s.Slice.String(), Established: l.Established,
		UE: append([]netip.Prefix{}, s.Prefixes()...), TEIDs: append([]uint32{}, s.TEIDs()...), Downlink: []string{},
		Traffic: Traffic{Count(t.Uplink), Count(t.Downlink), Count(t.Dropped), t.Buffered},
	}
	for i := range s.PDRs {
		far := *s.FAR(s.PDRs[i].FAR)
		if s.Follows(&far) {
			far.Tunnel = t.Active
		}
		if to := describe(&far); !s.Uplink(&s.PDRs[i]) && !slices.Contains(summary.Downlink, to) {
			summary.Downlink = append(summary.Downlink, to)
		}
	}
	return summary
}

func describe(f *session.FAR) string {
	switch t := f.Tunnel; {
	case f.Action != session.Forward:
		return f.Action.String()
	case t.IsValid():
		return tunnelWords(t)
	}
	return "no-tunnel"
}
