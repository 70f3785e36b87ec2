package netns_test

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// Report Type (TS 29.244 clause 8.2.21).
const (
	reportDLDR = 1 << iota
	reportUSAR
	reportERIR
	reportUPIR
)

// allOccupied is the cause "All dynamic addresses are occupied" (clause 8.2.1).
const allOccupied = 79

// An smf is a client whose failures end the test.
type smf struct {
	*smfclient.Client
	t           testing.TB
	association *smfclient.Association
}

func pfcpAt(a netip.Addr) netip.AddrPort { return netip.AddrPortFrom(a, smfclient.Port) }
func gtpuAt(a netip.Addr) netip.AddrPort { return netip.AddrPortFrom(a, gtpu.Port) }

func (b *bed) newSMF(at netip.Addr) *smf { return b.newSMFOn(pfcpAt(at)) }

func (b *bed) newSMFOn(at netip.AddrPort) *smf {
	b.t.Helper()
	return b.newSMFWith(at, smfclient.Config{T1: time.Second, Tries: int(labtest.Patience / time.Second)})
}

func (b *bed) newSMFWith(at netip.AddrPort, config smfclient.Config) *smf {
	b.t.Helper()
	conn, err := b.cp.ListenUDP(at)
	check(b.t, err)
	return &smf{t: b.t, Client: smfclient.New(conn, config)}
}

// associateFrom gives the bed a new SMF at that address.
func (b *bed) associateFrom(at, upf netip.Addr) {
	b.t.Helper()
	b.smf = b.newSMF(at)
	b.smf.associate(upf)
}

func (s *smf) associate(upf netip.Addr, more ...*ie.IE) {
	s.t.Helper()
	var err error
	s.association, err = s.Associate(s.t.Context(), pfcpAt(upf), more...)
	check(s.t, err)
}

// report returns the UPF's next Session Report or Node Report.
func (s *smf) report() smfclient.Report {
	s.t.Helper()
	select {
	case r := <-s.Reports():
		return r
	case <-time.After(labtest.Patience):
		s.t.Fatalf("no report came in %v", labtest.Patience)
		panic("unreachable")
	}
}

// refused returns the response to a request that must have been refused with that cause.
func refused(t testing.TB, err error, cause uint8) smfclient.Message {
	t.Helper()
	refusal, ok := errors.AsType[*smfclient.Refusal](err)
	if !ok || refusal.Response.Cause() != cause {
		t.Fatalf("the request ended with %v, want a refusal with cause %d", err, cause)
	}
	return refusal.Response
}

// insert adds IEs to every group at a path of types, for what smfclient's rules have no field.
func insert(ies []*ie.IE, path []uint16, more ...*ie.IE) []*ie.IE {
	if len(path) == 0 {
		return slices.Concat(ies, more)
	}
	ies = slices.Clone(ies)
	for n, i := range ies {
		if i.Type == path[0] {
			ies[n] = ie.NewGroupedIE(i.Type, insert(i.ChildIEs, path[1:], more...)...)
		}
	}
	return ies
}

// meddle replaces the bed's SMF with one whose messages pass, both ways, through a function.
// It may change a message, and returns how many copies go on.
func (b *bed) meddle(copies func(m *message.Generic) int) {
	b.t.Helper()
	relay, err := b.cp.ListenUDP(pfcpAt(otherSMFAddr))
	check(b.t, err)
	client := netip.AddrPortFrom(otherSMFAddr, smfclient.Port+1)
	go func() {
		buffer := make([]byte, 1<<16)
		for {
			n, from, err := relay.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			to := client
			if from == client {
				to = pfcpAt(n4Addr)
			}
			// What cannot be parsed or sent is lost, and the test misses it.
			if m, err := message.ParseGeneric(buffer[:n]); err == nil {
				for range copies(m) {
					m.SetLength()
					datagram, _ := m.Marshal()
					_, _ = relay.WriteToUDPAddrPort(datagram, to)
				}
			}
		}
	}()
	b.smf = b.newSMFOn(client)
	b.smf.associate(otherSMFAddr)
}

// payloadOf returns the octets of the IE at a path, or nil.
func payloadOf(m smfclient.Message, path ...uint16) []byte {
	if i := m.Find(path...); i != nil {
		return i.Payload
	}
	return nil
}

// expectFailedRule checks that a request was refused with a Failed Rule ID that names that rule.
func expectFailedRule(t testing.TB, err error, kind, id uint8) {
	t.Helper()
	want := []byte{kind, 0, 0, 0, id}
	if kind == ie.RuleIDTypePDR {
		want = []byte{kind, 0, id}
	}
	equal(t, "the Failed Rule ID", payloadOf(refused(t, err, ie.CauseRuleCreationModificationFailure), ie.FailedRuleID), want)
}
