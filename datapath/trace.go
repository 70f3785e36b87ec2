package datapath

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"

	"hopon/datapath/internal/icmp"
	"hopon/internal/gtpu"
	"hopon/internal/packets"
	"hopon/internal/session"
)

// tracedMaps are those that the tracer shares with the UPF: XDP only reads them, or bpf/trace.h
// copies what it looks at. It has the others anew, so whatever it writes there is lost.
var tracedMaps = []string{
	bpfMapDoors, bpfMapNames, bpfMapFramedRoutes, bpfMapN4Prefixes, bpfMapN4Links, ".data.routing", ".data.interfaces",
	bpfMapCells, bpfMapSessions, bpfMapQueues, bpfMapSlowPath, bpfMapShortcuts,
}

type tracer struct {
	mu     sync.Mutex // one trace at a time
	loaded struct {
		Program   *ebpf.Program  `ebpf:"hopon_trace"`
		Responses *ebpf.Variable `ebpf:"notes"`
		Cells     *ebpf.Map      `ebpf:"cell_copies"`
		Sessions  *ebpf.Map      `ebpf:"session_copies"`
		Queues    *ebpf.Map      `ebpf:"queue_copies"`
		SlowPath  *ebpf.Map      `ebpf:"slow_path_copies"`
	}
	ready bool
}

func (t *tracer) copies() []*ebpf.Map {
	return []*ebpf.Map{t.loaded.Cells, t.loaded.Sessions, t.loaded.Queues, t.loaded.SlowPath}
}

func (t *tracer) close() error {
	if !t.ready {
		return nil
	}
	err := t.loaded.Program.Close()
	for _, m := range t.copies() {
		err = errors.Join(err, m.Close())
	}
	return err
}

func (d *Datapath) loadTracer(t *tracer) error {
	if t.ready {
		return nil
	}
	spec, err := d.observerSpec()
	if err != nil {
		return err
	}
	spec.Maps[observeMapPunts].MaxEntries = uint32(os.Getpagesize()) // it stays empty
	if err := spec.LoadAndAssign(&t.loaded, d.sharing(tracedMaps...)); err != nil {
		return fmt.Errorf("load the program for tracing: %w", err)
	}
	t.ready = true
	return nil
}

// forget drops the copies that the last trace made.
func (t *tracer) forget() error {
	for _, m := range t.copies() {
		for key := uint32(0); m.NextKey(nil, &key) == nil; {
			if err := m.Delete(key); err != nil {
				return err
			}
		}
	}
	return nil
}

// Trace runs a packet through the program, on copies of all that it would change.
func (d *Datapath) Trace(probe packets.Probe) (trace packets.Trace, err error) {
	t := &d.observers.tracer
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := d.loadTracer(t); err != nil {
		return trace, err
	}
	if err := t.forget(); err != nil {
		return trace, err
	}
	d.mu.Lock() // so that the cells that it notes are still those of the same rules
	defer d.mu.Unlock()
	frame, err := d.frameFor(probe)
	// The program drops a packet in the last of these.
	for n := 0; err == nil && n <= int(bpfLimitMAX_PASSES)+1; n++ {
		var pass packets.Pass
		pass, frame, err = d.tracePass(t, frame)
		trace.Passes = append(trace.Passes, pass)
		if pass.Verdict.Fate != packets.Looped {
			break
		}
		if n == 0 {
			clear(frame[6:12]) // the pass on a port is not counted there
		}
	}
	return trace, err
}

func (d *Datapath) tracePass(t *tracer, in []byte) (pass packets.Pass, out []byte, err error) {
	const headroom = 256
	var notes observeTraceNotes
	run := ebpf.RunOptions{Data: in, DataOut: make([]byte, len(in)+headroom)}
	if err := t.loaded.Responses.Set(notes); err != nil {
		return pass, nil, err
	}
	// The program asks for routes in the namespace of the thread that runs it.
	if err := d.host.Do(func() error {
		_, err := t.loaded.Program.Run(&run)
		return errors.Join(err, t.loaded.Responses.Get(&notes))
	}); err != nil {
		return pass, nil, fmt.Errorf("run the program: %w", err)
	}
	pass.In, pass.Verdict = d.describeFrame(in), d.judge(&notes.Outcome, run.DataOut)
	if notes.Outcome.Action == xdpRedirected || pass.Verdict.Fate == packets.SlowPath {
		pass.Out = new(d.describeFrame(run.DataOut))
	}
	if notes.Session != 0 {
		describeRules(&pass, d.at(notes.Session-1), &notes)
	}
	return pass, run.DataOut, nil
}

// describeFrame reads one that the agent or the program has built.
func (d *Datapath) describeFrame(frame []byte) (f packets.Frame) {
	_, packet := untag(frame)
	f.ToS = tosOf(packet)
	f.Source, f.Destination = icmp.Ends(packet)
	all, header := d.ports.Load(), ipSize[family(f.Source)]
	if own := all.sides[sideCP].owns(f.Source) || all.isTunnelAddress(f.Source) || all.isTunnelAddress(f.Destination); own && len(packet) > header+udpSize {
		// What a description has after its headers is zero, and so is no GTP-U.
		if m, err := gtpu.Parse(packet[header+udpSize:]); err == nil && len(m.Payload) >= ipv4Size {
			f.Tunnel, packet = &packets.Tunnel{TEID: m.TEID, Source: f.Source, Destination: f.Destination}, m.Payload
			if qfi, ok := m.QFI(); ok {
				f.Tunnel.QFI = &qfi
			}
			f.Source, f.Destination = icmp.Ends(packet)
		}
	}
	f.Size = len(packet)
	return f
}

// describeRules names the rules whose cells the program has noted.
func describeRules(pass *packets.Pass, s *installed, notes *observeTraceNotes) {
	if s == nil {
		return
	}
	pass.SEID = s.rules.SEID
	i := slices.IndexFunc(s.counterSets, func(a *counterSet) bool { return a.cell == notes.CounterSet })
	if i < 0 {
		return
	}
	a := s.counterSets[i]
	p := s.rules.PDR(a.pdr)
	pass.PDR = &packets.PDR{ID: p.ID, Precedence: p.Precedence, Uplink: a.uplink}
	for _, id := range p.QERs {
		e := s.rules.QER(id).Way(a.uplink)
		pass.QERs = append(pass.QERs, packets.QER{
			ID: id, Closed: e.Closed, MBR: e.MBR, GBR: e.GBR, Packets: e.Packets, Period: uint64(e.Period / time.Second),
			Refuses: !e.Closed && pass.Verdict.Reason == "rate_limit" && slices.Contains(s.buckets, bucket{id, notes.Policer}),
		})
	}
	for _, id := range p.URRs {
		if w := s.limitsCellOf(id); w != nil {
			pass.URRs = append(pass.URRs, packets.URR{ID: id, Spent: w.cell == notes.Spent})
		}
	}
	far := s.rules.FAR(p.FAR)
	if a.spent != nil {
		far = s.rules.FAR(s.rules.URR(a.spent.id).QuotaFAR)
	}
	pass.FAR = &packets.FAR{ID: far.ID, Action: far.Action.String(), QuotaAction: a.spent != nil}
	if far.Action == session.Forward {
		pass.FAR.Destination = far.Destination.String()
	}
}
