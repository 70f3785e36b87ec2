package steps

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/ue"
)

func init() { scenario.Register[walk]("walk") }

// walk takes a UE through random events under random variants, with an audit after each. Its first session is never given up.
type walk struct {
	ueRef
	Seed   uint64 `yaml:"seed,required"`
	Events int    `yaml:"events,required" range:"1 1000000"`
}

// A walker is the state of a running walk. It works out for itself which sessions the UE should have, so that it
// does not depend on the control plane that it checks.
type walker struct {
	run      *scenario.Run
	name     string
	ue       *ue.UE
	random   *rand.Rand
	cell     string
	sessions map[uint8]*ue.Session
}

// errNotNow is from an event that cannot happen where the UE is.
var errNotNow = errors.New("no event is possible: give the network more cells that support the first session's slice")

func (k *walk) Run(ctx context.Context, r *scenario.Run) error {
	w := &walker{run: r, name: k.UE, ue: r.UEs[k.UE], random: rand.New(rand.NewPCG(k.Seed, 0))}
	if err := w.check(); err != nil {
		return err
	}
	w.cell, _ = w.ue.Cell()
	w.rememberSessions()
	defer r.Topology.Vary(r.Topology.Variants())
	defer r.Quiet()()
	for n := 1; n <= k.Events; n++ {
		variants := w.variants()
		r.Topology.Vary(variants)
		resume := r.Silent()
		event, err := w.step(ctx)
		if err == nil {
			err = errors.Join(w.compare(), auditAll(ctx, r))
		}
		resume()
		if err != nil {
			return fmt.Errorf("event %d of seed %d, %s, with %s: %w", n, k.Seed, event, variants.Diff(topology.Variants{}), err)
		}
		r.Report("walk", "%d: %s; sessions %v", n, event, slices.Sorted(maps.Keys(w.sessions)))
	}
	return nil
}

// check refuses the networks in which more than the slices decides what a move does to a session.
func (w *walker) check() error {
	t := w.run.Topology
	plain := t.Subscriber(w.name).Allowed == nil && !t.HasMICO() && t.ClockSpeed > 0
	for _, a := range t.AMFs {
		plain = plain && a.Release == "prompt" && a.ReleaseTimer == 0 && a.SMFs == nil
	}
	for _, g := range t.GNBs {
		plain = plain && len(t.AMFsOf(g.Name)) == 1 && g.Refuses == nil && g.Inactivity == 0
	}
	for _, e := range t.ENBs {
		plain = plain && e.Refuses == nil
	}
	if !plain || slices.ContainsFunc(t.UPFs, func(u topology.UPF) bool { return u.Replaces != "" }) {
		return errors.New("it needs one AMF at each gNB and a running clock, and none of allowed, smfs, release, release-timer, refuses, replaces, inactivity and MICO: remove those")
	}
	_, err := w.ue.Session(1)
	return err
}

// variants picks each from the values that a scenario may give.
func (w *walker) variants() (v topology.Variants) {
	for field, value := range reflect.ValueOf(&v).Elem().Fields() {
		value.SetString(w.pick(strings.Fields(field.Tag.Get("oneof"))))
	}
	return v
}

func (w *walker) pick(names []string) string {
	if len(names) == 0 {
		return ""
	}
	return names[w.random.IntN(len(names))]
}

func (w *walker) step(ctx context.Context) (event string, err error) {
	events := []func(context.Context) (string, error){w.move, w.move, w.move, w.moveAndReturn, w.failHandover, w.moveIdle, w.attachOrRelease}
	for _, i := range w.random.Perm(len(events)) {
		if event, err = events[i](ctx); !errors.Is(err, errNotNow) {
			break
		}
	}
	return event, err
}

func (w *walker) supports(cell string, session uint8) bool {
	t := w.run.Topology
	return !t.Sliced() || t.IsENB(cell) || slices.Contains(t.AMFsOf(cell)[0].Slices, t.Subscriber(w.name).Sessions[session-1].Slice)
}

// elsewhere returns one of some cells that the UE can go to, or "".
func (w *walker) elsewhere(cells []string) string {
	t := w.run.Topology
	return w.pick(slices.DeleteFunc(cells, func(c string) bool { return c == w.cell || !w.supports(c, 1) || t.IsENB(c) && t.IsENB(w.cell) }))
}

func (w *walker) goTo(ctx context.Context, cell string) error {
	if cell == "" {
		return errNotNow
	}
	w.cell = cell
	maps.DeleteFunc(w.sessions, func(number uint8, _ *ue.Session) bool { return !w.supports(cell, number) })
	return w.ue.Move(ctx, cell, nil)
}

func (w *walker) move(ctx context.Context) (string, error) {
	from, to := w.cell, w.elsewhere(w.run.Topology.Cells())
	return from + " to " + to, w.goTo(ctx, to)
}

// moveAndReturn comes back while the rules of the path that was left are still there.
func (w *walker) moveAndReturn(ctx context.Context) (string, error) {
	home := w.cell
	event, err := w.move(ctx)
	if err == nil {
		err = w.goTo(ctx, home)
	}
	return event + " and back", err
}

// failHandover loses the UE's arrival at the target. It picks only N2 handovers, since an Xn handover here has no
// way back from that.
func (w *walker) failHandover(ctx context.Context) (string, error) {
	t := w.run.Topology
	to := w.elsewhere(slices.DeleteFunc(t.Cells(), func(c string) bool {
		return !t.IsENB(c) && !t.IsENB(w.cell) && t.SameDomains(c, w.cell) && t.AMFFor(c, nil) == t.AMFFor(w.cell, nil)
	}))
	if to == "" {
		return "", errNotNow
	}
	defer w.run.Lose(w.name, to, "", true)()
	event := w.cell + " to " + to + ", which fails"
	if err := w.ue.Move(ctx, to, nil); !errors.Is(err, bus.ErrLost) {
		return event, errors.Join(errors.New("expected the UE's arrival to be lost"), err)
	}
	return event, nil
}

// moveIdle moves while idle. The UE's next packet wakes it.
func (w *walker) moveIdle(ctx context.Context) (string, error) {
	from, to := w.cell, w.elsewhere(w.run.Topology.GNBNames())
	if w.run.GNBs[from] == nil || to == "" {
		return "", errNotNow
	}
	err := w.run.GNBs[from].Release(ctx, w.name)
	if err == nil {
		err = w.goTo(ctx, to)
	}
	return from + " to " + to + ", idle", err
}

// attachOrRelease establishes the missing sessions where all can be had, or else releases the last.
func (w *walker) attachOrRelease(ctx context.Context) (string, error) {
	subscribed := len(w.run.Topology.Subscriber(w.name).Sessions)
	possible := len(w.sessions) < subscribed && !w.run.Topology.IsENB(w.cell)
	for n := range uint8(subscribed) {
		possible = possible && w.supports(w.cell, n+1)
	}
	if possible {
		_, err := w.ue.Attach(ctx)
		w.rememberSessions()
		return "attach at " + w.cell, err
	}
	last := slices.Max(slices.Collect(maps.Keys(w.sessions)))
	if last == 1 {
		return "", errNotNow
	}
	delete(w.sessions, last)
	return "release at " + w.cell, w.ue.Release(ctx, last)
}

func (w *walker) rememberSessions() { w.sessions = w.held() }

func (w *walker) held() map[uint8]*ue.Session {
	all := map[uint8]*ue.Session{}
	for _, s := range w.ue.Sessions() {
		all[s.Number] = s
	}
	return all
}

func (w *walker) compare() error {
	if held := w.held(); !maps.Equal(held, w.sessions) {
		return fmt.Errorf("the UE should have its sessions %v as they were, and has %v", slices.Sorted(maps.Keys(w.sessions)), slices.Sorted(maps.Keys(held)))
	}
	return nil
}
