package testbed

import (
	"fmt"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

// tapN4 notes which nodes exchange PFCP, for CheckPFCP. Observers see none of it, so Sync does not wait for this
// tap.
func (w *Wire) tapN4(segment *lab.Segment) (err error) {
	w.n4, err = segment.Tap(func(frame []byte) {
		if p := packet.Parse(frame[min(len(frame), ethernetSize):]); p.To.Port() == smfclient.Port {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.pfcp[[2]string{w.n4Names[p.From.Addr()], w.n4Names[p.To.Addr()]}] = true
		}
	})
	return err
}

// CheckPFCP fails if PFCP has passed between any nodes other than a UPF and its own SMF, or if one of the given
// UPFs has received none. N4 is tapped only where there are domains or eNBs; elsewhere it checks nothing.
func (w *Wire) CheckPFCP(t *topology.Topology, upfs []string) error {
	if w.n4 == nil {
		return nil
	}
	w.n4.Sync()
	w.mu.Lock()
	defer w.mu.Unlock()
	for pair := range w.pfcp {
		if t.UPF(pair[0]).SMF != pair[1] && t.UPF(pair[1]).SMF != pair[0] {
			return fmt.Errorf("PFCP went from %s to %s", pair[0], pair[1])
		}
	}
	for _, upf := range upfs {
		if !w.pfcp[[2]string{t.UPF(upf).SMF, upf}] {
			return fmt.Errorf("no PFCP went to %s", upf)
		}
	}
	return nil
}
