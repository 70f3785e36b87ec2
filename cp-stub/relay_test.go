package main

import (
	"net/netip"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// runThroughRelay runs a scenario against the bench's UPF, by way of a relay on N4 that may edit each message.
func runThroughRelay(t *testing.T, scenario string, edit func(*message.Generic)) *lab.Process {
	t.Helper()
	tester, _ := bench(t)
	relay, upf := netip.MustParseAddrPort("127.0.0.9:8805"), netip.MustParseAddrPort("172.16.4.1:8805")
	front, err := tester.ListenUDP(relay)
	labtest.Check(t, err)
	back, err := tester.ListenUDP(netip.MustParseAddrPort("172.16.4.2:8805"))
	labtest.Check(t, err)
	pass := func(read func([]byte) (int, error), write func([]byte, netip.AddrPort) (int, error), to netip.AddrPort) {
		for buffer := make([]byte, 1<<16); ; {
			n, err := read(buffer)
			if err != nil {
				return
			}
			if m, err := message.ParseGeneric(buffer[:n]); err == nil {
				edit(m)
				m.SetLength()
				b, _ := m.Marshal()
				_, _ = write(b, to) // The run fails without it.
			}
		}
	}
	go pass(front.Read, back.WriteToUDPAddrPort, upf)
	go pass(back.Read, front.WriteToUDPAddrPort, netip.MustParseAddrPort("127.0.0.1:8805"))
	return startIn(t, tester, "run", scenario, "--verbose", "--upf", relay.Addr().String(), "--upf-n3", "172.16.3.1", "--ran", "eth3",
		"--server", "172.16.6.2", "--upf-n6", "172.16.6.1", "--ue-pool", "10.60.0.0/24")
}

func TestTheSMFChoosesFTEIDsForAUPFWithoutFTUP(t *testing.T) {
	t.Parallel()
	p := runThroughRelay(t, "handover", func(m *message.Generic) {
		if features := (smfclient.Message{IEs: m.IEs}).Find(ie.UPFunctionFeatures); features != nil {
			const ftup = 0x10
			features.Payload[0] &^= ftup
		}
	})
	wantEnd(t, p, 0, `Session Establishment Response \(Cause 1\)`, `Resource ue1/1 to TEID 0x1 at 172.16.3.1`, `0 lost, 0 duplicated`)
}

func TestARefusedPathSwitchLeavesTheOldPathCarryingTraffic(t *testing.T) {
	t.Parallel()
	p := runThroughRelay(t, writeText(t, `upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: internet, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1}]
steps:
- attach: {ue: ue1}
- stream: {ue: ue1, peer: internet, during: [{fail: {with: refused with cause, step: {move: {ue: ue1, gnb: gnb2}}}}]}
- ping: {ue: ue1, peer: internet}
- release: {ue: ue1, expect: {uplink-packets: 3}}
`), func(m *message.Generic) {
		if (smfclient.Message{IEs: m.IEs}).Find(ie.UpdateFAR, ie.UpdateForwardingParameters, ie.PFCPSMReqFlags) != nil {
			const noSuchFAR = 999
			m.IEs = append(m.IEs, smfclient.PDR{ID: 999, Source: smfclient.Core, FAR: noSuchFAR}.Create())
		}
	})
	wantEnd(t, p, 0, `0 lost, 0 duplicated`)
}
