package main

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
)

const (
	uePort, serverPort = 5000, 7000
	headersSize        = 28 // IPv4 and UDP
)

func udp(from, to netip.Addr, fromPort, toPort layers.UDPPort, payload []byte) []byte {
	out, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true}
	// Neither can fail with these fields. The UDP checksum stays zero, so it suits every UE.
	_ = gopacket.SerializeLayers(out, options, &layers.UDP{SrcPort: fromPort, DstPort: toPort}, gopacket.Payload(payload))
	options.ComputeChecksums = true
	_ = (&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}).SerializeTo(out, options)
	return out.Bytes()
}

func (s session) packet(w way, size int) []byte {
	if w.uplink {
		return udp(s.ue, server, uePort, serverPort, make([]byte, size-headersSize))
	}
	return udp(server, s.ue, serverPort, uePort, make([]byte, size-headersSize))
}

func (s session) tunnelled(packet []byte) []byte {
	m := gtpu.Message{Type: gtpu.GPDU, TEID: s.teid, Extensions: []gtpu.Extension{gtpu.Container(true, qfi)}, Payload: packet}
	return udp(gnb, n3.Addr(), gtpu.Port, gtpu.Port, m.Append(nil))
}

func frameFor(to net.HardwareAddr, packet []byte) []byte {
	return slices.Concat(to, []byte{2, 0, 0, 0, 0, 2, 8, 0}, packet)
}

// A stream is the packets of some sessions, one way, in a random order.
type stream struct {
	way
	size     int // of the user's packets
	sessions []session
}

// frame is the stream's first, as it arrives at the UPF.
func (b *testbed) frame(s stream) []byte {
	packet := s.sessions[0].packet(s.way, s.size)
	if s.uplink {
		packet = s.sessions[0].tunnelled(packet)
	}
	return frameFor(attrs(b.host, s.in).HardwareAddr, packet)
}

// load returns the benchmark's programs, set for a frame and an interface to redirect to.
func (b *testbed) load(s stream, frame []byte, egress int, adjust func(*ebpf.ProgramSpec)) (*bpfObjects, error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	var uplink uint32
	if s.uplink {
		uplink = 1
	}
	for _, program := range spec.Programs {
		adjust(program)
	}
	spec.Maps[bpfMapVisits].MaxEntries = uint32(max(len(s.sessions), 1))
	headers, objects := make([]byte, spec.Variables[bpfVarFirstFrame].Size()), new(bpfObjects)
	copy(headers, frame)
	err = errors.Join(
		spec.Variables[bpfVarUplink].Set(uplink),
		spec.Variables[bpfVarEgress].Set(uint32(egress)),
		spec.Variables[bpfVarFirstFrame].Set(headers),
		spec.Variables[bpfVarFrameLength].Set(uint32(len(frame))),
		spec.Variables[bpfVarVisitCount].Set(uint32(len(s.sessions))))
	if err = errors.Join(err, spec.LoadAndAssign(objects, nil)); err != nil {
		return nil, err
	}
	b.lab.OnClose(objects.Close)
	if len(s.sessions) == 0 {
		return objects, nil
	}
	keys, visits := make([]uint32, len(s.sessions)), make([]bpfVisit, len(s.sessions))
	for i, n := range rand.New(rand.NewPCG(1, 1)).Perm(len(s.sessions)) {
		v, wire := s.sessions[n], binary.NativeEndian
		keys[i], visits[i] = uint32(i), bpfVisit{
			Teid: wire.Uint32(binary.BigEndian.AppendUint32(nil, v.teid)), Ue: wire.Uint32(v.ue.AsSlice()), Checksum: wire.Uint16(v.packet(s.way, s.size)[10:]),
		}
	}
	_, err = objects.Visits.BatchUpdate(keys, visits, nil)
	return objects, err
}

func asBuilt(*ebpf.ProgramSpec) {}
