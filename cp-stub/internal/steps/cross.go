package steps

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"hopon/cp-stub/internal/border"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/ue"
)

func init() { scenario.Register[Cross]("cross") }

const (
	// crossWindow bounds the UEs that signal at once. Deletions in flight share the UPF's grace period, so it is wide.
	crossWindow = 768
	// sampleEvery is how often the UPF is asked for its session count.
	sampleEvery = 50 * time.Millisecond
	// maxSamples bounds the wait for the count to fall, to an hour.
	maxSamples = 72_000
)

// Cross takes many copies of a subscriber out of the area of one session's slice, and follows that UPF's session count.
// They run every procedure, but have no devices, and their messages are not recorded.
type Cross struct {
	flow
	GNB    string `yaml:"gnb,required" name:"gnb"`
	Count  int    `yaml:"count,required" range:"1 60000"`
	Cycles int    `yaml:"cycles" range:"1 1000"`

	Result border.Series // of the first cycle, once it has run
}

// Defaults implements strictyaml.Defaulter.
func (c *Cross) Defaults() { c.Cycles = 1 }

// A crossRun is the state of a running Cross step.
type crossRun struct {
	*Cross
	run   *scenario.Run
	upf   string
	ids   []msg.SessionID
	ues   []*ue.UE
	start resources
}

// Run implements scenario.Step.
func (c *Cross) Run(ctx context.Context, r *scenario.Run) error {
	x := crossRun{Cross: c, run: r, upf: r.Topology.UPFOf(c.Peer).Name}
	if x.upf == "" {
		return fmt.Errorf("peer %s is an address: name a server behind the session's UPF", c.Peer)
	}
	m, err := r.Metrics(ctx, x.upf)
	if err != nil {
		return err
	}
	x.start = resourcesIn(m)
	defer r.Trace.Pause()()
	for n := range c.Count {
		clone := r.Topology.Subscriber(c.UE).Clone(n)
		x.ids, x.ues = append(x.ids, msg.SessionID{UE: clone.Name, Number: c.id().Number}), append(x.ues, ue.New(r.Node(clone.Name), clone, r.Topology, nil))
	}
	var slowest time.Duration
	var resident []uint64
	for cycle := range c.Cycles {
		series, err := x.cycle(ctx)
		if err != nil {
			return fmt.Errorf("cycle %d: %w", cycle+1, err)
		}
		octets, err := r.Resident(x.upf)
		resident = append(resident, octets)
		if err != nil {
			return err
		}
		slowest = max(slowest, series.Took())
		if cycle == 0 {
			c.Result = series
			r.Report("cross", "%d copies of %s left for %s, and %s released them all, with their final usage, in %.2f s", c.Count, c.UE, c.GNB, x.upf, series.Took().Seconds())
		}
	}
	r.Report("cross", "cycles: %d, the slowest in %.2f s; after each, %s was back at %s", c.Cycles, slowest.Seconds(), x.upf, x.start)
	r.Report("cross", "resident memory of %s: %d MiB after the first cycle, %d after the last, and %d at most", x.upf, resident[0]>>20, resident[len(resident)-1]>>20, slices.Max(resident)>>20)
	return checkFlat(resident)
}

// checkFlat fails if the UPF's resident memory grows from cycle to cycle. It ignores the first quarter of the
// cycles, in which the heap finds its size. It compares the lowest readings of the second and the last quarter,
// which leaves out what was only waiting for the garbage collector.
func checkFlat(resident []uint64) error {
	const fewest, slack = 20, 16 << 20
	if len(resident) < fewest {
		return nil
	}
	quarter := len(resident) / 4
	early, late := slices.Min(resident[quarter:2*quarter]), slices.Min(resident[len(resident)-quarter:])
	return count{0, early + slack}.check("resident octets in the last quarter of the cycles", late)
}

func (x *crossRun) cycle(ctx context.Context) (series border.Series, err error) {
	home := x.run.Topology.Subscriber(x.UE).GNB
	err = x.each(ctx, func(ctx context.Context, u *ue.UE) error {
		if err := u.Move(ctx, home, nil); err != nil {
			return err
		}
		_, err := u.Attach(ctx)
		return err
	})
	if err == nil {
		err = x.sendOnePacket(ctx)
	}
	if err == nil {
		series, err = x.leave(ctx)
	}
	if err != nil {
		return nil, err
	}
	return series, eventually(ctx, func() error { return x.checkFreed(ctx) })
}

func (x *crossRun) each(ctx context.Context, do func(context.Context, *ue.UE) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for worker := range crossWindow {
		group.Go(func() error {
			for n := worker; n < len(x.ues); n += crossWindow {
				if err := do(ctx, x.ues[n]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// sendOnePacket has each UE send one packet to the server, so that there is usage to report.
func (x *crossRun) sendOnePacket(ctx context.Context) error {
	server := x.run.Servers[x.Peer]
	conn, err := server.Host.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), bulkPort))
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()
	payload := []byte("here")
	for sent, received := 0, 0; received < len(x.ues); received++ {
		for ; sent < min(len(x.ues), received+bulkWindow); sent++ {
			s, err := x.ues[sent].Session(x.id().Number)
			if err != nil {
				return err
			}
			from, to := s.Addresses[0], server.Address(s.Addresses[0].Is4())
			if !x.ues[sent].Send(s.Number, packet.UDP(netip.AddrPortFrom(from, bulkPort), netip.AddrPortFrom(to, bulkPort), payload)) {
				return fmt.Errorf("%s has gone idle: remove its gNB's inactivity", x.ids[sent].UE)
			}
		}
		err := conn.SetReadDeadline(time.Now().Add(waitLimit))
		if err == nil {
			_, err = conn.Read(payload)
		}
		if err != nil {
			return fmt.Errorf("%d of the first %d packets did not reach %s: %w", sent-received, sent, x.Peer, err)
		}
	}
	return nil
}

// leave moves every UE, and samples the session count until all have moved and it is back where it began.
func (x *crossRun) leave(ctx context.Context) (series border.Series, _ error) {
	start := time.Now()
	sample := func() (uint64, error) {
		m, err := x.run.Metrics(ctx, x.upf)
		sessions := resourcesIn(m).sessions
		series = append(series, border.Sample{At: time.Since(start), Sessions: sessions})
		return sessions, err
	}
	sessions, err := sample()
	if err = errors.Join(err, count{uint64(x.Count), anyCount.high}.check("sessions before the crossing", sessions)); err != nil {
		return nil, err
	}
	moved := make(chan error, 1)
	go func() {
		moved <- x.each(ctx, func(ctx context.Context, u *ue.UE) error {
			if err := u.Move(ctx, x.GNB, nil); !errors.Is(err, msg.ErrNoSlices) {
				return err
			}
			return nil
		})
	}()
	limit := waitLimit + x.run.Topology.UPF(x.upf).Inactivity
	var giveUp <-chan time.Time
	for tick := time.Tick(sampleEvery); err == nil && (giveUp == nil || sessions != x.start.sessions); {
		select {
		case err = <-moved:
			giveUp = time.After(limit)
		case <-tick:
		case <-giveUp:
			return nil, fmt.Errorf("%s has %d sessions %v after the last UE left, and had %d: check that %s is outside the slice's area", x.upf, sessions, limit, x.start.sessions, x.GNB)
		}
		if len(series) == maxSamples {
			return nil, errors.New("the crossing has taken an hour: lower the count")
		}
		if err == nil {
			sessions, err = sample()
		}
	}
	return series, err
}

// checkFreed fails unless each session's one packet has been reported, and the UPF holds what it did at first.
func (x *crossRun) checkFreed(ctx context.Context) error {
	control := x.run.SMFs[x.run.Topology.UPF(x.upf).SMF]
	for _, id := range x.ids {
		if usage := control.Usage(id); len(usage) != 1 || usage[0].UplinkPackets != 1 || control.Legs(id) != nil {
			return fmt.Errorf("expected %s to have ended with a final usage of one packet, got %v", id, usage)
		}
	}
	m, err := x.run.Metrics(ctx, x.upf)
	now := resourcesIn(m)
	if err == nil && now != x.start {
		err = fmt.Errorf("%s had %s, and now has %s", x.upf, x.start, now)
	}
	return err
}
