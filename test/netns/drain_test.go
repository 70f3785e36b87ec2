package netns_test

import (
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// drain starts the command, and checks that each SMF is asked to release its association within that period.
func (b *bed) drain(period time.Duration, smfs ...*smf) *lab.Process {
	b.t.Helper()
	command, err := b.host.Start(labtest.UPF(b.t), "drain", "--state-dir", b.stateDir)
	check(b.t, err)
	for _, s := range smfs {
		const sarr = 1
		r := s.report()
		equal(b.t, "the message type", r.Type, message.MsgTypeAssociationUpdateRequest)
		equal(b.t, "the PFCP Association Release Request", r.Number(ie.PFCPAssociationReleaseRequest), sarr)
		given, err := r.Find(ie.GracefulReleasePeriod).GracefulReleasePeriod()
		check(b.t, err)
		equal(b.t, "the Graceful Release Period", given, period)
	}
	return command
}

func (b *bed) expectDrained(command *lab.Process) {
	b.t.Helper()
	agent := b.disown()
	labtest.Eventually(b.t, "the command and the UPF to end", func() bool { return hasEnded(command) && hasEnded(agent) })
	if command.Wait() != nil || agent.Wait() != nil {
		b.t.Fatalf("the command ended with %v, and the UPF with %v:\n%s", command.Wait(), agent.Wait(), command.Output())
	}
}

func TestDrainServesWhatExistsUntilEverySMFHasReleased(t *testing.T) {
	b := newBed(t, "--drain-period", "10m")
	u, second := b.plan().measure(1).establish(createURR(1, 0)), b.newSMF(otherSMFAddr)
	second.associate(n4Addr)
	command := b.drain(10*time.Minute, b.smf, second)

	late := b.plan()
	refused(t, late.tryToEstablish(late.Create()), ie.CauseNoResourcesAvailable)
	check(t, second.association.Release(t.Context()))
	_, err := second.Associate(t.Context(), pfcpAt(n4Addr))
	refused(t, err, ie.CauseRequestRejected)
	u.addFlow(10, otherFilter)
	u.update()
	u.exchange(2, 1)
	expectUsage(t, u.release(), used(1, 0, termr, 2, 1))

	equal(t, "whether the command returned early", hasEnded(command), false)
	check(t, b.smf.association.Release(t.Context()))
	b.expectDrained(command)
}

func TestDrainReportsTheFinalUsageOfSessionsThatAreLeft(t *testing.T) {
	const period = 2 * time.Second
	b := newBed(t, "--drain-period", period.String())
	first, second := b.plan().measure(1).establish(createURR(1, 0)), b.plan().measure(1).establish(createURR(1, 0))
	first.exchange(1, 2)
	second.exchange(3, 0)
	start := time.Now()
	command := b.drain(period, b.smf)
	reports := b.smf.reportsOf(first, second)
	notBefore(t, start, period)
	expectUsage(t, reports[0], used(1, 0, termr, 1, 2))
	expectUsage(t, reports[1], used(1, 0, termr, 3, 0))
	b.expectDrained(command)

	b.startEmpty()
	b.expectGone(0, first, second)
	b.awaitMetric("hopon_associations", 0)
}
