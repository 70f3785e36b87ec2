// Package datapath is the user plane as N4 sees it. It loads and attaches the XDP program of bpf/, compiles sessions
// into that program's records, and runs the slow path. It implements session.Datapath, and knows nothing of PFCP
// messages.
//
// To follow a session's change, begin at Apply in apply.go, which compiles the rules (compile.go), journals them
// (persist.go) and publishes them (lookup.go). What XDP hands back arrives in punts.go and events.go. reconcile.go
// follows the host's interfaces and routes, and adopt.go and restore.go take over from the previous run. See also
// docs/architecture.md.
package datapath

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"hopon/datapath/internal/arena"
	"hopon/datapath/internal/firewall"
	"hopon/datapath/internal/host"
	"hopon/internal/journal"
	"hopon/internal/nic"
	"hopon/internal/session"
)

// Datapath is the user plane of one UPF.
type Datapath struct {
	*tables
	cfg            Config
	log            zerolog.Logger
	noisy          zerolog.Logger // for what packets or peers can cause at any rate
	layout         lookupLayout
	clock          clock
	host           *host.Host
	ports          atomic.Pointer[ports]
	settled        atomic.Pointer[ports] // the same, once packets take them
	instances      instances
	ownedResources ownedResources
	pins           *pinDir
	loop           loop
	sockets        tunnelSockets
	n6             n6Sockets
	agent          *bpfCpu // what the agent itself has forwarded and dropped
	observers      observers
	earlyFragments *earlyFragments
	closers        []func() error

	// Across restarts:
	header      *header
	fingerprint uint64
	journal     *journal.Journal
	previousRun *previousRun
	recovery    session.Recovery
	provisional bool // it began empty and has not run, so it has nothing worth leaving
	first       bool // no earlier run had a stamp, which the state record would have to outlast

	// Only reconciliations use these, one at a time.
	hooks      hooks
	firewall   firewall.Table
	n4Network  n4Network
	complaints map[string]bool
	uplinks    uplinks

	bypassed string // the NAT rule that was last warned of

	punts, doorbell  *ringbuf.Reader
	events           chan session.Event
	drains           chan chan struct{}
	hostChanged      chan struct{}
	awaiting         chan struct{}
	neighbourChanges chan host.Neighbour

	mu sync.Mutex // guards the rest, and every cell that XDP only reads
	hostView
	sessionTable
	byTunnel                map[uint64]map[tunnelKey]uint32 // slots, for each Owner
	peers                   map[peerKey]*peer
	awaited                 awaitedHops
	tunnelSlots             [2][maxTunnelAddresses]netip.Addr // as XDP has them
	pools                   []pool
	overflowEntries         map[lookupKey]uint32
	overflowKeys            map[uint32]lookupKey
	widths                  [2][129]int32 // how many of those keys are prefixes of each length
	nextTEID                uint32
	usedTEIDs, usedPrefixes int
	slices                  session.SliceLabels
	ueRoutes                prefixSet // where UEs outside the pools have been
	released                releaseQueue
	echo                    echoRound
	failed                  map[netip.Addr]netip.Addr // the peers that were silent in the last round
	grace                   grace
	batch                   journal.Batch // written before the lock is given up
	storedEntries           []storedEntry // room that pack uses again

	freeCells, freeSlots, freeOverflow, freePeers *arena.Arena
	classifiers                                   sharedCells
}

var _ session.Datapath = (*Datapath)(nil)

// Open loads the program and attaches it, in the calling thread's network namespace. It takes over
// what an earlier run has left, if that is whole, and otherwise starts empty. If it fails, that run's sessions go on forwarding.
func Open(cfg Config) (*Datapath, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	d := newDatapath(cfg)
	for _, step := range []func() error{
		d.openHost, d.readSpec, d.adoptPreviousRun, d.checkHost, d.openVeths, d.openN6, d.openLoop, d.load, d.openGrace, d.restore, d.sweepCache, d.reconcileFirst, d.sweepCache, d.checkNAT, d.register,
	} {
		if err := step(); err != nil {
			return nil, errors.Join(err, d.Close())
		}
	}
	return d, nil
}

func newDatapath(cfg Config) *Datapath {
	pools, instances := newPools(&cfg), newInstances(&cfg)
	layout := newLookupLayout(cfg.MaxSessions, pools, len(instances.all))
	d := &Datapath{
		cfg: cfg, log: cfg.Log, layout: layout, pools: pools, instances: instances, ownedResources: cfg.ownedResources(), agent: new(bpfCpu),
		noisy: cfg.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second}),

		sockets: tunnelSockets{conns: map[netip.Addr]*net.UDPConn{}, opened: make(chan struct{}, 1)},
		hooks: hooks{
			native: map[int]*nativeHook{}, proxyVeths: map[int]*proxyVeth{}, refusals: map[int]refusal{},
			veths: map[int]nic.XDPFeatures{}, told: map[int]string{},
		},

		events:           make(chan session.Event, 256),
		drains:           make(chan chan struct{}, 1),
		hostChanged:      make(chan struct{}, 1),
		awaiting:         make(chan struct{}, 1),
		neighbourChanges: make(chan host.Neighbour, 1024),

		earlyFragments: newEarlyFragments(),

		recovery: session.Recovery{Contents: journal.NewContents()},

		sessionTable:    newSessionTable(cfg.slots()),
		byTunnel:        map[uint64]map[tunnelKey]uint32{},
		peers:           map[peerKey]*peer{},
		awaited:         newAwaitedHops(),
		overflowEntries: map[lookupKey]uint32{},
		overflowKeys:    map[uint32]lookupKey{},
		nextTEID:        rand.Uint32N(layout.teids),

		classifiers: newSharedCells(),
		released:    newReleaseQueue(),

		freeCells:    arena.New(uint32(cfg.cells())),
		freeSlots:    arena.New(uint32(cfg.slots())),
		freeOverflow: arena.New(layout.overflow),
		freePeers:    arena.New(uint32(maxPeers)),
	}
	d.freeCells.Take(counterSetCells) // cell zero means "none", also as a counter set
	d.ports.Store(new(ports))
	d.settled.Store(new(ports))
	return d
}

func (d *Datapath) openHost() (err error) {
	if d.host, err = host.Open(); err != nil {
		return err
	}
	d.onClose(func() error {
		d.host.Close()
		return nil
	})
	if d.pins, err = openPinDir(d.cfg.PinDir); err != nil {
		return err
	}
	d.onClose(d.pins.close)
	lock, err := d.ownedResources.claim()
	if err != nil {
		return err
	}
	d.onClose(lock.Close)
	d.onClose(func() error {
		if !d.provisional {
			return nil
		}
		if d.first {
			return errors.Join(d.removeAll(), d.removeStateRecord())
		}
		return d.removeAll()
	})
	d.onClose(d.closeHooks)
	d.onClose(d.sockets.close)
	return nil
}

func (d *Datapath) readSpec() (err error) {
	d.tables = &tables{programs: map[variant]*program{}}
	d.onClose(d.close)
	if d.spec, err = object(); err != nil {
		return err
	}
	programs := d.spec.Programs
	d.spec = d.withoutPrograms() // the sizes of the maps are this datapath's own
	d.spec.Programs = programs
	if d.reasons, err = dropReasons(d.spec); err == nil {
		d.fingerprint, err = fingerprint(d.spec, d.reasons)
	}
	return err
}

func (d *Datapath) load() error {
	tick, err := jiffy()
	if err != nil {
		return err
	}
	settings := bpfSettings{
		TeidMask: d.layout.teids - 1, FirstPeerEntry: d.layout.firstPeer, PoolEntries: d.layout.poolEntries,
		KernelN6: d.cfg.KernelN6(), AnyN6: d.cfg.anyN6(), ClampMss: d.cfg.MSSClamp, SingleBuffer: !nic.TellsXDPFeatures(),
		Hz: uint32(time.Second / tick), HoldDown: uint32((d.cfg.HoldDown + tick - 1) / tick), BufferBytes: uint64(d.cfg.BufferBytes),
		UeToUe: uint8(ueToUESettings[d.cfg.UEToUE]), FragmentSeed: rand.Uint64(),
	}
	describePools(d.pools, &settings)
	if err := d.cfg.describeSpreading(&settings); err != nil {
		return err
	}
	for i, in := range d.instances.all {
		settings.Veths[i].Outer, settings.Veths[i].Inner = uint32(in.veth.outer.Attrs().Index), uint32(in.veth.inner.Attrs().Index)
	}
	var adopted map[string]*ebpf.Map
	d.settings = settings
	if d.previousRun != nil {
		adopted = d.previousRun.maps
	}
	if err := d.loadMaps(&d.cfg, d.layout, adopted); err != nil {
		return err
	}
	if d.punts, err = ringbuf.NewReader(d.objects.Punts); err != nil {
		return err
	}
	d.onClose(d.punts.Close)
	if d.doorbell, err = ringbuf.NewReader(d.objects.Doorbell); err != nil {
		return err
	}
	d.onClose(d.doorbell.Close)
	jiffies, err := d.program(variant{name: bpfProgHoponJiffies})
	if err != nil {
		return err
	}
	d.clock, err = newClock(tick, jiffies.Program)
	return err
}

// Run serves the slow path, events and next hops until the context ends.
func (d *Datapath) Run(ctx context.Context) error {
	d.provisional = false
	group, ctx := errgroup.WithContext(ctx)
	for _, job := range []func(context.Context) error{
		d.readPunts, d.reenterReleased, d.reenterEarlyFragments, d.deliverEvents, d.runGrace, d.watchHost, d.followHost, d.supervisePaths, d.watchNAT, d.tidyJournal, d.evictWhenQuiet,
	} {
		group.Go(func() error { return job(ctx) })
	}
	group.Go(func() error {
		for await(ctx, d.sockets.opened) {
			for _, conn := range d.sockets.takeUnread() {
				group.Go(func() error { return d.serveGTPU(ctx, conn) })
			}
		}
		return nil
	})
	group.Go(func() error {
		<-ctx.Done()
		return errors.Join(d.punts.Flush(), d.doorbell.Flush())
	})
	return group.Wait()
}

// Close leaves forwarding in place, for the next Open or for Unload. Nothing may use the
// datapath any more, Run included.
func (d *Datapath) Close() (err error) {
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	d.closers = nil
	return err
}

func (d *Datapath) onClose(closer func() error) { d.closers = append(d.closers, closer) }

func (d *Datapath) warnOf(err error, message string) {
	if err != nil {
		d.noisy.Warn().Err(err).Msg(message)
	}
}

// nudge wakes the goroutine that awaits a channel of capacity one.
func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// await reports whether there was a nudge before the end.
func await(ctx context.Context, c chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-ctx.Done():
		return false
	}
}
