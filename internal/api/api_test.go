package api

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// crowd is an N4 with the SEIDs from 1 up. Every rare-th session is in slice 7.
type crowd struct {
	size, rare    uint64
	largest, read atomic.Int64 // sessions: in one call, and in all
}

func (c *crowd) Status(context.Context) (observe.N4, error) { return observe.N4{}, nil }

func (c *crowd) Sessions(_ context.Context, after uint64, limit int) (page []session.Listing, _ error) {
	for seid := after + 1; seid <= c.size && len(page) < limit; seid++ {
		page = append(page, session.Listing{Session: &session.Session{SEID: seid, Slice: session.Slice{SST: 7, SD: session.NoSD, Named: seid%c.rare == 0}}})
	}
	c.largest.Store(max(c.largest.Load(), int64(len(page))))
	c.read.Add(int64(len(page)))
	return page, nil
}

type quiet struct{ Datapath }

func (quiet) Status() observe.Datapath       { return observe.Datapath{} }
func (quiet) Traffic(uint64) session.Traffic { return session.Traffic{} }

func open(t *testing.T) (*Server, *Client) {
	dir := t.TempDir()
	server, err := Open(dir, "")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server, NewClient(dir)
}

func run(t *testing.T, server *Server, n4 N4) {
	go func() {
		_ = server.Run(t.Context(), Source{N4: n4, Datapath: quiet{}, Metrics: prometheus.NewRegistry()})
	}()
}

func TestASearchGoesOnPastEmptyPagesInSmallSteps(t *testing.T) {
	server, client := open(t)
	n4 := &crowd{size: 3 * maxRead, rare: maxRead + maxRead/4}
	run(t, server, n4)
	var first Page
	if err := client.Get(t.Context(), SessionsPath, url.Values{"slice": {"7"}}, &first); err != nil || len(first.Sessions) != 0 || first.Next != maxRead {
		t.Fatalf("the first page is %+v, %v, want none of the first %d", first, err, maxRead)
	}
	n4.read.Store(0)
	var found []uint64
	collect := func(page []Session) error {
		for _, s := range page {
			found = append(found, s.SEID)
		}
		return nil
	}
	if err := client.Find(t.Context(), url.Values{"slice": {"7"}}, 0, collect); err != nil || fmt.Sprint(found) != fmt.Sprint([]uint64{n4.rare, 2 * n4.rare}) {
		t.Errorf("found %v, %v", found, err)
	}
	if n4.largest.Load() > step || n4.read.Load() != int64(n4.size) {
		t.Errorf("read %d of %d sessions, and up to %d at once", n4.read.Load(), n4.size, n4.largest.Load())
	}
	found = nil
	if err := client.Find(t.Context(), nil, maxPage+5, collect); err != nil || len(found) != maxPage+5 || found[maxPage+4] != maxPage+5 {
		t.Errorf("a limit beyond one page gives %d sessions, %v", len(found), err)
	}
}

func TestAFilterIsNeverPassedOver(t *testing.T) {
	server, client := open(t)
	run(t, server, &crowd{size: 2, rare: 2})
	for query, want := range map[string]int{"slice=7": 200, "after=": 200, "ue=": 422, "slice": 422, "slice=7&slice=8": 422, "slice=7;limit=1": 422, "slice=%7": 422} {
		response, err := client.http.Get("http://upf" + SessionsPath + "?" + query)
		if err != nil {
			t.Fatal(err)
		}
		if err := response.Body.Close(); err != nil || response.StatusCode != want {
			t.Errorf("%s gets %s, %v, want %d", query, response.Status, err, want)
		}
	}
}

func TestAStartingUPFIsHealthyAndNotReady(t *testing.T) {
	server, client := open(t)
	waited := make(chan error)
	go func() { waited <- client.Get(t.Context(), StatusPath, nil, new(Status)) }()
	if _, err := client.read(t.Context(), healthPath, nil); err != nil {
		t.Error(err)
	}
	if _, err := client.read(t.Context(), readinessPath, nil); err == nil || !strings.Contains(err.Error(), "the UPF is starting") {
		t.Errorf("readiness ends with %v", err)
	}
	run(t, server, new(crowd))
	if err := <-waited; err != nil {
		t.Errorf("a request from before the start ends with %v", err)
	}
	if _, err := client.read(t.Context(), readinessPath, nil); err != nil {
		t.Error(err)
	}
}

func TestTopKeepsTheBusiestWithExactRates(t *testing.T) {
	before, after := sample{begun: time.Unix(1, 0), taken: time.Unix(2, 0)}, sample{begun: time.Unix(5, 0), taken: time.Unix(4, 0)}
	uplink := func(packets uint64) observe.Counts {
		return observe.Counts{Uplink: session.Count{Packets: packets, Bytes: 100 * packets}}
	}
	for _, packets := range []uint64{11, 7, 17, 9, 13, 0} {
		before.sessions, after.sessions = append(before.sessions, uplink(7)), append(after.sessions, uplink(packets))
	}
	after.totals.Uplink = uplink(22).Uplink
	top, ranked := compare(before, after, 2)
	if top.Active != 4 || top.Uplink != (Rate{5.5, 4400}) || len(ranked) != 2 || ranked[0].Uplink != (Rate{5, 4000}) || ranked[1].slot != 4 {
		t.Errorf("got %+v and %+v", top, ranked)
	}
}
