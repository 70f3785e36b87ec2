package replay_test

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/api"
	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

// A player goes through one UPF's events. It sends what came in, and goes on only when the UPF
// has sent what went out, so it keeps the recorded order without the recorded waiting.
type player struct {
	upf     *recording.UPF
	network *network
	agent   *agent
	choices *choices

	unmatched                   []recording.Event // sent by the UPF, and not yet reached in the recording
	requests                    map[string]bool   // of the UPF, to know their retransmissions
	periodic                    []recording.Event // recorded reports, whose recorded responses are not sent
	disowned                    map[uint64]bool   // sessions that the SMF no longer knows, by its SEID
	recordedUsage, presentUsage carriedUsage

	smfStamps     map[netip.AddrPort][]byte
	heartbeats    int    // those of the UPF that were answered
	lastSequence  uint32 // of the player's own heartbeats
	cut, draining bool
}

func newPlayer(t *testing.T, upf *recording.UPF) *player {
	l := labtest.New(t)
	n := newNetwork(t, l, upf)
	return &player{
		upf: upf, network: n, agent: newAgent(t, l, n.host, upf), choices: newChoices(upf),
		requests: map[string]bool{}, disowned: map[uint64]bool{}, recordedUsage: carriedUsage{}, presentUsage: carriedUsage{},
		smfStamps: map[netip.AddrPort][]byte{}, lastSequence: 1 << 23, // far from the SMFs' own
	}
}

// play returns the first difference from the recording, behind the number of its line.
func (p *player) play() error {
	line := 0
	for _, e := range p.upf.Events {
		line = e.Line
		err := p.step(e)
		if err != nil {
			return fmt.Errorf("%d: %w", line, err)
		}
	}
	var err error
	if p.agent.process != nil {
		err = p.step(recording.Event{Kind: recording.Stop})
	}
	err = errors.Join(err, p.receive())
	p.unmatched = slices.DeleteFunc(p.unmatched, isSetupRequest) // With --associate they come on a timer.
	p.excuseOvertakenReports()
	if err == nil && len(p.unmatched) > 0 {
		err = errors.New("the recording ends" + p.listUnmatched())
	}
	if err != nil {
		return fmt.Errorf("%d: %w", line, err)
	}
	return nil
}

func isSetupRequest(e recording.Event) bool {
	return e.PFCP != nil && e.PFCP.Type == message.MsgTypeAssociationSetupRequest
}

func (p *player) step(e recording.Event) error {
	process := p.agent.process
	switch e.Kind {
	case recording.In:
		if slices.ContainsFunc(p.periodic, e.Answers) {
			p.notePeriodicAnswer(e)
			return nil
		}
		return p.send(p.choices.translate(e))
	case recording.Out:
		if isPeriodic(e) {
			return p.passPeriodic(e)
		}
		return p.expect(p.recordedUsage.carry(e))
	case recording.Start:
		return p.start(e.Flags)
	case recording.Stop:
		p.agent.process = nil
		return process.Stop()
	case recording.Kill:
		// A packet that the agent has just sent may still count as queued. XDP would send later ones
		// after it to the slow path, where they are lost with the agent.
		_, err := p.awaitIdleSlowPath()
		if err != nil {
			return err
		}
		p.agent.process = nil
		process.Signal(syscall.SIGKILL)
		<-process.Done()
	case recording.Drain:
		p.draining = true
		process.Signal(api.DrainSignal)
	case recording.Drained:
		err := p.await("the drain to end", p.agent.hasEnded)
		if err != nil {
			return err
		}
		p.agent.process, p.draining = nil, false
		if p.presentUsage.String() != p.recordedUsage.String() {
			return fmt.Errorf("the last reports add up to %v, and should to %v", p.presentUsage, p.recordedUsage)
		}
		return process.Wait()
	case recording.Sessions:
		return p.await(e.String(), func() bool {
			status, err := p.agent.status()
			return err == nil && status.Sessions == e.Count
		})
	case recording.Unload:
		return p.agent.unload()
	case recording.Pause:
		return p.pause(recording.BurstGap * 5 / 4)
	case recording.Cut:
		p.cut = true
	case recording.Mend:
		defer func() { p.cut = false }()
		if process != nil {
			return p.await("the UPF to find its SMF silent", p.agent.findsEverySMFSilent)
		}
	}
	return nil
}

func (p *player) pause(length time.Duration) error {
	end := time.Now().Add(length)
	return p.await("a pause to end", func() bool { return time.Now().After(end) })
}

// starting has a place for each CPU. A start is nearly all of a replay's work, and more at once
// would only keep the replays that are under way from their timers.
var starting = make(chan struct{}, runtime.GOMAXPROCS(0))

func (p *player) start(flags []string) error {
	starting <- struct{}{}
	defer func() { <-starting }()
	// An Association Setup Request that the last agent sent in vain must not be taken for this one's.
	err := p.receive()
	if err != nil {
		return err
	}
	p.unmatched = slices.DeleteFunc(p.unmatched, isSetupRequest)
	err = p.agent.start(flags)
	if err != nil {
		return err
	}
	return p.await("the UPF to start", func() bool { return strings.Contains(p.agent.process.Output(), `"message":"ready"`) })
}

func (p *player) send(e recording.Event) error {
	switch {
	case e.PFCP != nil:
		return p.sendPFCP(e)
	case e.Packet == nil:
		return p.network.send(e)
	}
	return p.sendPacket(e)
}

func (p *player) sendPFCP(e recording.Event) error {
	stamp := e.PFCP.IEs.Value(ie.RecoveryTimeStamp)
	if stamp != nil {
		p.smfStamps[e.From] = stamp
	}
	// A recorded Heartbeat Response tells of the SMF's restart. The UPF's next heartbeat gets the news.
	if e.PFCP.Type == message.MsgTypeHeartbeatResponse {
		before := p.heartbeats
		return p.await("a Heartbeat Request", func() bool { return p.heartbeats > before })
	}
	err := p.network.send(e)
	if err != nil || e.PFCP.IsRequest() || p.draining {
		return err
	}
	// A response has no answer, and may change what a packet meets. The UPF reads N4 in order,
	// so it has acted on the response once it answers a heartbeat that follows.
	p.lastSequence++
	e.PFCP = p.heartbeat(message.MsgTypeHeartbeatRequest, e.From, p.lastSequence)
	err = p.network.send(e)
	if err != nil {
		return err
	}
	_, err = p.take("a Heartbeat Response", func(got recording.Event) bool { return got.Answers(e) })
	return err
}

func (p *player) heartbeat(messageType uint8, smf netip.AddrPort, sequence uint32) *recording.Message {
	return &recording.Message{Type: messageType, Sequence: sequence, IEs: recording.IEs{{Type: ie.RecoveryTimeStamp, Value: p.smfStamps[smf]}}}
}

// expect waits for the present UPF's version of something that the recorded one sent.
func (p *player) expect(recorded recording.Event) error {
	want := p.choices.translate(recorded)
	got, err := p.take(want.String(), func(got recording.Event) bool { return corresponds(got, want) })
	if err != nil {
		return err
	}
	if got.PFCP != nil {
		err = p.choices.learn(recorded.PFCP, got.PFCP)
		want = p.choices.translate(recorded)
	}
	if err == nil && got.String() != want.String() {
		err = fmt.Errorf("the UPF sent\n%v\nand should have sent\n%v", got, want)
	}
	return err
}

// corresponds reports whether two events are versions of the same one, right or wrong.
func corresponds(got, want recording.Event) bool {
	if got.PFCP == nil || want.PFCP == nil {
		return got.String() == want.String() || (got.Packet != nil && want.Packet != nil && got.Packet.String() == want.Packet.String())
	}
	if got.To != want.To || got.PFCP.Type != want.PFCP.Type {
		return false
	}
	if !want.PFCP.IsRequest() {
		return got.PFCP.Sequence == want.PFCP.Sequence
	}
	// Reports of different sessions, kinds or URRs may come in any order.
	subject := func(m *recording.Message) string {
		urrs := m.IEs.Rewrite(func(i *recording.IE) bool {
			return i.Type == ie.URRID || i.Type == ie.UsageReportWithinSessionReportRequest
		})
		return fmt.Sprintf("%d %x %v", m.SEID, m.IEs.Value(ie.ReportType), urrs)
	}
	return subject(got.PFCP) == subject(want.PFCP)
}

func (p *player) take(what string, is func(recording.Event) bool) (got recording.Event, err error) {
	err = p.await(what, func() bool { return slices.ContainsFunc(p.unmatched, is) })
	if err != nil {
		return got, err
	}
	at := slices.IndexFunc(p.unmatched, is)
	got = p.unmatched[at]
	p.unmatched = slices.Delete(p.unmatched, at, at+1)
	return got, nil
}

// await takes in what the UPF sends until a condition holds.
func (p *player) await(what string, done func() bool) error {
	for start := time.Now(); ; time.Sleep(min(time.Since(start)/4, 20*time.Millisecond)) {
		ended := p.agent.process != nil && p.agent.hasEnded()
		err := p.receive()
		switch {
		case err != nil || done():
			return err
		case ended:
			return fmt.Errorf("the UPF ended while the test waited for %s%s", what, p.listUnmatched())
		case time.Since(start) > labtest.Patience:
			return fmt.Errorf("waited %v for %s%s", labtest.Patience, what, p.listUnmatched())
		}
	}
}

func (p *player) receive() error {
	sent, err := p.network.receive()
	for _, e := range sent {
		if e.PFCP != nil && e.PFCP.Type == message.MsgTypeHeartbeatRequest {
			err = errors.Join(err, p.answerHeartbeat(e))
			continue
		}
		if isPeriodic(e) {
			err = errors.Join(err, p.answerPeriodic(e))
		}
		if e.PFCP != nil && e.PFCP.IsRequest() {
			if p.requests[e.String()] {
				continue
			}
			p.requests[e.String()] = true
		}
		if isSetupRequest(e) { // The UPF has given up any earlier one.
			p.unmatched = slices.DeleteFunc(p.unmatched, isSetupRequest)
		}
		e = p.presentUsage.carry(e)
		if !isPeriodic(e) {
			p.unmatched = append(p.unmatched, e)
		}
	}
	return err
}

func (p *player) answerHeartbeat(request recording.Event) error {
	if p.cut || p.smfStamps[request.To] == nil {
		return nil
	}
	p.heartbeats++
	response := p.heartbeat(message.MsgTypeHeartbeatResponse, request.To, request.PFCP.Sequence)
	return p.network.send(recording.Event{From: request.To, To: request.From, PFCP: response})
}

func (p *player) listUnmatched() (text string) {
	for _, e := range p.unmatched {
		text += "\nthe UPF also sent: " + e.String()
	}
	return text
}
