package replay_test

import (
	"errors"
	"fmt"

	"hopon/internal/api"
	"hopon/internal/recording"
)

// sendPacket sends a user's packet, and checks its fate by the UPF's counters where nothing comes
// out to show it. That also keeps the next request from changing the rules that the packet meets.
func (p *player) sendPacket(e recording.Event) error {
	switch {
	case e.Fate == recording.Forwarded: // The next line awaits it.
		return p.network.send(e)
	case p.agent.process == nil && e.Fate == recording.Buffered: // A later line awaits it.
		return p.network.send(e)
	case p.agent.process == nil:
		return errors.New("no agent runs to show that the packet is dropped: have the scenario send it while one does")
	}
	before, err := p.awaitIdleSlowPath()
	if err != nil {
		return err
	}
	err = p.network.send(e)
	if err != nil {
		return err
	}
	var fates []recording.Fate
	err = p.await("the packet to be "+string(e.Fate), func() bool {
		after, err := p.agent.status()
		fates = fatesBetween(before, after)
		return err == nil && fates != nil
	})
	if err == nil && (len(fates) > 1 || fates[0] != e.Fate) {
		return fmt.Errorf("the packet was not %s: the UPF counts it as %v", e.Fate, fates)
	}
	return err
}

// fatesBetween lists those whose counters have risen.
func fatesBetween(before, after api.Status) (fates []recording.Fate) {
	if after.Uplink.Packets > before.Uplink.Packets || after.Downlink.Packets > before.Downlink.Packets {
		fates = append(fates, recording.Forwarded)
	}
	if after.Buffered > before.Buffered {
		fates = append(fates, recording.Buffered)
	}
	if after.Dropped > before.Dropped {
		fates = append(fates, recording.Dropped)
	}
	return fates
}

// awaitIdleSlowPath returns the status once the agent has finished with the packets that it has sent.
// It counts each only after sending it, and takes it off its queue after that.
func (p *player) awaitIdleSlowPath() (api.Status, error) {
	err := p.await("the slow path to be idle", func() bool {
		status, err := p.agent.status()
		return err == nil && status.Queued == 0
	})
	if err != nil {
		return api.Status{}, err
	}
	// A status is no snapshot, so the one that found the queues empty may have older counts.
	return p.agent.status()
}
