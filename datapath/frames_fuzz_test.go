package datapath

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"hopon/internal/gtpu"
)

// FuzzFrames runs a frame through the XDP program, and holds its verdict, its drop reason and
// the octets that come out to the model's. Coverage comes from the model, as XDP gives none.
func FuzzFrames(f *testing.F) {
	for _, frame := range frameSeeds() {
		f.Add(frame, false)
		f.Add(frame, true)
	}
	r := newRig(f)
	m := &model{sessions: modelSessions()}
	for _, s := range m.sessions {
		r.apply(s)
	}
	r.stop() // or it would answer and count some frames later, amid others
	r.punts.SetDeadline(time.Unix(1, 0))
	addresses, err := r.upf.Netlink.AddrList(nil, netlink.FAMILY_ALL)
	check(f, err)
	for _, a := range addresses {
		m.locals = append(m.locals, addr(a.IP.String()))
	}
	macs := map[string]net.HardwareAddr{"n3": r.link("n3").HardwareAddr, "n6": r.link("n6").HardwareAddr}
	begun := fragmentedSeeds()

	f.Fuzz(func(t *testing.T, frame []byte, mend bool) {
		r.t = t
		defer func() { r.t = f }()
		// The kernel runs nothing shorter, and splits what does not fit a page.
		frame = slices.Concat(frame[:min(len(frame), 3000)], make([]byte, max(ethernetSize-len(frame), 0)))
		if mend {
			mendLengths(frame)
		}
		// The second run finds a cache entry on one CPU, and on the other the credit that the fast form needs.
		for cpu := range 2 {
			onCPU(t, cpu, func() {
				check(t, r.upf.Do(func() error {
					// Whatever came before, the frame may be a later fragment of just these datagrams.
					clear(r.firstFragments)
					m.firsts = map[modelDatagram]modelFirst{}
					for _, d := range begun {
						m.forecast(d.port, d.first)
						r.runHere(d.port, d.first)
					}
					for _, port := range []string{"n3", "n3", "n6", "n6"} {
						want := m.forecast(port, frame)
						if err := want.compare(frame, r.observe(port, frame), macs); err != nil {
							return fmt.Errorf("on %s: %w\nthe frame:\n%s", port, err, hex.Dump(frame))
						}
					}
					return nil
				}))
			})
		}
	})
}

// mendLengths makes each header's length reach the end of the frame, so that a mutation that
// moves the end gets past them.
func mendLengths(frame []byte) {
	put := func(b []byte, at, less int) { binary.BigEndian.PutUint16(b[at:], uint16(len(b)-less)) }
	ip := func(b []byte) []byte {
		p, ok := readIP(b)
		switch {
		case !ok:
			return nil
		case p.src.Is4():
			put(b, 2, 0)
		default:
			put(b, 4, 40)
		}
		p, _ = readIP(b)
		return p.transport
	}
	if udp := ip(frame[ethernetSize:]); len(udp) >= 16 && be16(udp[2:]) == gtpu.Port {
		put(udp, 4, 0)
		put(udp[8:], 2, 8)
		g, _ := readGTP(udp[8:])
		ip(g.payload)
	}
}

// An observation is all that a frame has caused.
type observation struct {
	outcome
	drops []string
	punts [][]byte
}

// observe runs a frame, and then empties the slow path in the agent's place.
func (r *rig) observe(port string, frame []byte) observation {
	before := r.drops()
	o := observation{outcome: r.runHere(port, frame)}
	for reason, n := range r.drops() {
		o.drops = append(o.drops, slices.Repeat([]string{reason}, int(n-before[reason]))...)
	}
	for r.punts.AvailableBytes() > 0 {
		record, err := r.punts.Read()
		if err == nil { // the first read after the agent's may only report its deadline or flush
			o.punts = append(o.punts, record.RawSample[puntSize:])
		}
	}
	for i := 0; o.punts != nil && i < len(r.queues); i++ {
		atomic.StoreUint32(&r.queues[i].Length, 0)
	}
	for slot := range r.sessions {
		atomic.StoreUint32(&r.sessions[slot].Slow, 0)
	}
	return o
}

func (want forecast) compare(in []byte, got observation, macs map[string]net.HardwareAddr) error {
	verdict, frame, drops := uint32(xdpRedirect), got.frame, 0
	switch {
	case want.host && (want.drops == nil || got.verdict == xdpPass):
		verdict, frame = xdpPass, in
	case want.drops != nil:
		verdict, drops = xdpDrop, 1
	case want.agent:
		verdict = xdpDrop
		if len(got.punts) != 1 || !bytes.HasSuffix(got.punts[0], want.out) {
			return fmt.Errorf("verdict %d, drops %q, and the agent got %x, want %x", got.verdict, got.drops, got.punts, want.out)
		}
	case want.again:
		frame = slices.Concat(got.frame[:12], frameOf(want.out)[12:])
	default:
		if want.port == "n3" && netip.MustParseAddr(want.via).Is4() && len(got.frame) >= ethernetSize+ipv4Size {
			rewrite(want.out, 10, 4, got.frame[ethernetSize+4:][:2]...) // any Identification will do
		}
		frame = ethernet(macOf(want.via), macs[want.port], want.out)
	}
	if got.verdict != verdict || len(got.drops) != drops || drops == 1 && !slices.Contains(want.drops, got.drops[0]) {
		return fmt.Errorf("verdict %d and drops %q, want %d and %q", got.verdict, got.drops, verdict, want.drops)
	}
	if verdict != xdpDrop && got.punts != nil {
		return fmt.Errorf("the agent got a copy too: %x", got.punts)
	}
	if !bytes.Equal(got.frame, frame) {
		return fmt.Errorf("got\n%swant\n%s", hex.Dump(got.frame), hex.Dump(frame))
	}
	return nil
}
