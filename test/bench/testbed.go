package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"hopon/internal/api"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

const (
	maxSessions = 1_000_000 // what the pool holds
	inFlight    = 32
	// highRate is more than one CPU can offer, so the meter works and never drops.
	highRate = 400_000_000
	qfi      = 9
)

var (
	pool    = netip.MustParsePrefix("10.48.0.0/12")
	n4      = netip.MustParseAddrPort("127.0.0.8:8805")
	smf     = netip.MustParseAddrPort("127.0.0.4:8805")
	n3      = netip.MustParsePrefix("10.3.0.1/24")
	n6      = netip.MustParsePrefix("10.6.0.1/24")
	gnb     = netip.MustParseAddr("10.3.0.2")
	gateway = netip.MustParseAddr("10.6.0.2")
	server  = netip.MustParseAddr("198.51.100.7")
)

// A kind is a set of rules. Without a rate, the QER only gives the QFI.
type kind struct {
	name      string
	rate, urr bool
	candidate bool // the UE stays on its own tunnel
	filters   int  // each way; packets match the last
}

var kinds = []kind{
	{name: "QER+URR", rate: true, urr: true},
	{name: "QER", rate: true},
	{name: "URR", urr: true},
	{name: "neither"},
	{name: "a candidate", rate: true, urr: true, candidate: true},
	{name: "16 filters", rate: true, urr: true, filters: 16},
}

// A testbed is a upf in a lab, with an SMF associated.
type testbed struct {
	lab         *lab.Lab
	host        *lab.Host
	stateDir    string
	association *smfclient.Association
}

func newTestbed(ctx context.Context, binary string, sessions int) (*testbed, error) {
	l, err := lab.New()
	if err != nil {
		return nil, err
	}
	bed := &testbed{lab: l}
	if err := bed.build(ctx, binary, sessions); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return bed, nil
}

func (b *testbed) build(ctx context.Context, binary string, sessions int) (err error) {
	if b.host, err = b.lab.Host("upf"); err != nil {
		return err
	}
	if err := errors.Join(b.connect("n3", n3, gnb), b.connect("n6", n6, gateway)); err != nil {
		return err
	}
	state, stateErr := b.lab.TempDir()
	pins, pinsErr := b.lab.BPFFS()
	conn, connErr := b.host.ListenUDP(smf)
	if err := errors.Join(stateErr, pinsErr, connErr, b.host.AddRoute(lab.Route{To: netip.MustParsePrefix("0.0.0.0/0"), Via: gateway})); err != nil {
		return err
	}
	b.stateDir = state
	process, err := b.host.Start(binary, "run", "--n4", n4.String(), "--n3", "n3", "--n6", "n6", "--ue-pool", pool.String(),
		"--state-dir", state, "--pin-dir", filepath.Join(pins, "upf"), "--max-sessions", fmt.Sprint(sessions), "--session-memory", "4096")
	if err != nil {
		return err
	}
	client := smfclient.New(conn, smfclient.Config{})
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if err := client.AwaitReady(ctx, n4); err != nil {
		return fmt.Errorf("%w; the upf printed: %s", err, process.Output())
	}
	b.association, err = client.Associate(ctx, n4)
	return err
}

// connect gives the UPF a port with one known neighbour. No packet is really sent there.
func (b *testbed) connect(name string, address netip.Prefix, neighbour netip.Addr) error {
	far, err := b.lab.Host(name)
	if err != nil {
		return err
	}
	if err := lab.Link(lab.Port{Host: b.host, Name: name, Addrs: []netip.Prefix{address}}, lab.Port{Host: far, Name: "eth"}); err != nil {
		return err
	}
	link, err := b.host.Netlink.LinkByName(name)
	if err != nil {
		return err
	}
	return b.host.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, IP: neighbour.AsSlice(), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 2}, State: netlink.NUD_PERMANENT,
	})
}

// A session is what its packets are known by.
type session struct {
	teid uint32
	ue   netip.Addr
}

func (b *testbed) establish(ctx context.Context, count int, k kind) ([]session, error) {
	sessions := make([]session, count)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(inFlight)
	for i := 0; i < count && ctx.Err() == nil; i++ {
		group.Go(func() error {
			number := binary.BigEndian.Uint32(pool.Addr().AsSlice()) + uint32(i) + 1
			ue, _ := netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, number))
			ies := k.rules(ue, number).Create()
			if k.candidate {
				ies = append(ies, smfclient.DefaultEnterprise.CreateCandidate(smfclient.Candidate{ID: 1, Downlink: smfclient.Tunnel{Addr: gnb, TEID: ^number}}))
			}
			_, response, err := b.association.Establish(ctx, ies...)
			sessions[i] = session{response.Created(1).TEID, ue}
			return err
		})
	}
	return sessions, group.Wait()
}

func (k kind) rules(ue netip.Addr, downlinkTEID uint32) smfclient.Rules {
	r := smfclient.Rules{
		FARs: []smfclient.FAR{
			{ID: 1, Action: smfclient.Forward, Destination: smfclient.Core},
			{ID: 2, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: smfclient.Tunnel{Addr: gnb, TEID: downlinkTEID}},
		},
		QERs: []smfclient.QER{{ID: 1, QFI: qfi}},
	}
	pdr := smfclient.PDR{Precedence: 100, UE: []netip.Addr{ue}, QERs: []uint32{1}}
	if k.rate {
		r.QERs[0].UplinkKbps, r.QERs[0].DownlinkKbps = highRate, highRate
	}
	if k.urr {
		r.URRs, pdr.URRs = []smfclient.URR{{ID: 1, Threshold: 1 << 50}}, []uint32{1}
	}
	for i := k.filters - 1; i >= 0; i-- {
		pdr.Filters = append(pdr.Filters, fmt.Sprintf("permit out 17 from %v/24 %d to assigned", netip.PrefixFrom(server, 24).Masked().Addr(), serverPort+i))
	}
	up, down := pdr, pdr
	up.ID, up.FAR, up.Source, up.Choose = 1, 1, smfclient.Access, smfclient.IPv4
	down.ID, down.FAR, down.Source = 2, 2, smfclient.Core
	r.PDRs = []smfclient.PDR{up, down}
	return r
}

// checkNothingDropped guards against timing a short cut: a run shows only its last verdict.
func (b *testbed) checkNothingDropped(ctx context.Context) error {
	metrics, err := api.NewClient(b.stateDir).Metrics(ctx)
	if detour := regexp.MustCompile(`(?m)^hopon_(dropped|slow_path)_packets_total\S* [1-9].*`).Find(metrics); detour != nil {
		return fmt.Errorf("packets left the fast path: %s", detour)
	}
	return err
}
