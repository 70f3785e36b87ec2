package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

const (
	maxSessions   = 1_000_000 // what the pool holds
	leastCapacity = 131_072   // Hopon's default
	inFlight      = 32
	// highRate is more than one CPU can offer, so the meter works and never drops. It stays
	// so in a UPF that keeps only 32 bits of it.
	highRate = 401_000_000
	qfi      = 9
)

// A kind is a set of rules. Each has a QER with a rate, and a URR with a threshold.
type kind struct {
	name      string
	candidate bool // the UE stays on its own tunnel
	filters   int  // each way, ahead of a PDR with none; packets match the last
	byUEPort  bool // and not by the server's
	size      int  // of the packets, if not costSize
	elsewhere bool // they come to a CPU that did not have the session's first ones
}

var (
	plain = kind{name: "plain"}
	kinds = []kind{
		plain, {name: "1400 B", size: 1400}, {name: "second CPU", elsewhere: true}, {name: "a candidate", candidate: true},
		{name: "16 filters", filters: 16}, {name: "16 by UE port", filters: 16, byUEPort: true},
	}
)

// A session is what its packets are known by.
type session struct {
	teid uint32
	ue   netip.Addr
}

// establish adds sessions, and returns how many it set up in a second.
func (b *testbed) establish(ctx context.Context, count int, k kind) (rate float64, err error) {
	b.kind = k
	first := len(b.sessions)
	requests := make([][]*ie.IE, count)
	for i := range requests {
		number := binary.BigEndian.Uint32(pool.Addr().AsSlice()) + uint32(first+i) + 1
		ue, _ := netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, number))
		b.sessions, requests[i] = append(b.sessions, session{ue: ue}), k.request(ue, number)
	}
	if b.association == nil {
		return 0, nil // the floor has no N4
	}
	runtime.GC() // or the client collects what it has just built on the UPF's time
	began := time.Now()
	err = b.association.EstablishMany(ctx, count, inFlight, func(i int) []*ie.IE { return requests[i] },
		func(i int, _ *smfclient.Session, response smfclient.Message) {
			b.sessions[first+i].teid = response.Created(1).TEID
		})
	if err != nil {
		return 0, fmt.Errorf("%s: %w", b.name, err)
	}
	return float64(count) / time.Since(began).Seconds(), nil
}

func establishAll(ctx context.Context, beds []*testbed, count int) error {
	for _, bed := range beds {
		if _, err := bed.establish(ctx, count, plain); err != nil {
			return err
		}
	}
	return nil
}

func (k kind) request(ue netip.Addr, downlinkTEID uint32) []*ie.IE {
	r := smfclient.Rules{
		FARs: []smfclient.FAR{
			{ID: 1, Action: smfclient.Forward, Destination: smfclient.Core},
			{ID: 2, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: smfclient.Tunnel{Addr: gnb, TEID: downlinkTEID}},
		},
		QERs: []smfclient.QER{{ID: 1, QFI: qfi, UplinkKbps: highRate, DownlinkKbps: highRate}},
		URRs: []smfclient.URR{{ID: 1, Threshold: 1 << 50}},
	}
	add := func(id uint16, pdr smfclient.PDR) {
		pdr.UE, pdr.QERs, pdr.URRs = []netip.Addr{ue}, []uint32{1}, []uint32{1}
		up, down := pdr, pdr
		up.ID, up.FAR, up.Source, up.Choose, up.ChooseID = id, 1, smfclient.Access, smfclient.IPv4, uint8(min(k.filters, 1))
		down.ID, down.FAR, down.Source = id+1, 2, smfclient.Core
		r.PDRs = append(r.PDRs, up, down)
	}
	add(1, smfclient.PDR{Precedence: 200})
	if k.filters > 0 {
		pdr := smfclient.PDR{Precedence: 100}
		for i := k.filters - 1; i >= 0; i-- {
			ends := fmt.Sprint(serverPort+i, " to assigned")
			if k.byUEPort {
				ends = fmt.Sprint("to assigned ", uePort+i)
			}
			pdr.Filters = append(pdr.Filters, fmt.Sprint("permit out 17 from ", netip.PrefixFrom(server, 24).Masked(), " ", ends))
		}
		add(3, pdr)
	}
	ies := r.Create()
	if k.candidate {
		ies = append(ies, smfclient.DefaultEnterprise.CreateCandidate(smfclient.Candidate{ID: 1, Downlink: smfclient.Tunnel{Addr: gnb, TEID: ^downlinkTEID}}))
	}
	return ies
}

// n4 compares how fast sessions are set up. Each round adds some.
func (p plan) n4(ctx context.Context) error {
	p.heading("Session set-ups a second")
	batch := min(p.packets/100, maxSessions/(p.rounds+1))
	return withBeds(ctx, p.upfs(), batch*(p.rounds+1), func(beds []*testbed) error {
		var all []*series
		for _, bed := range beds {
			all = append(all, &series{name: bed.name, measure: func() (float64, error) { return bed.establish(ctx, batch, plain) }})
		}
		return p.compare(ctx, fmt.Sprint(batch, " a round"), 0, all...)
	})
}
