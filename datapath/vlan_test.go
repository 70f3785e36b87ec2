package datapath

import (
	"bytes"
	"slices"
	"testing"
)

func tagged(frame []byte, control uint16) []byte {
	return slices.Concat(frame[:12], []byte{0x81, 0, byte(control >> 8), byte(control)}, frame[12:])
}

// This needs no kernel with VLANs: the program is told that N3 and N6 are VLANs 30 and 60 of one port.
func TestTaggedFrames(t *testing.T) {
	const n3VLAN, n6VLAN, priority = 30, 60, 5 << 13
	r := newRig(t)
	r.apply(plain())
	plainUp, plainDown := r.runOn("n3", up(up4)).frame, r.runOn("n6", down(down6)).frame
	r.stop()

	trunk, err := r.program(variant{name: bpfProgHoponTrunk})
	check(t, err)
	carrier, all := r.hooked["n3"].index, r.ports.Load()
	r.hooked["trunk"] = hooked{trunk, carrier}
	s := new(reconciliation)
	for _, p := range all.all {
		p.tag = map[string]int{"n3": n3VLAN, "n6": n6VLAN}[p.name()]
		s.entries = append(s.entries, portEntry{link: carrier, vlan: p.tag, role: r.roleOf(p), instances: p.instances})
	}
	r.publishPorts(s, all)
	r.forgetNextHops()
	for _, p := range r.peers {
		r.republish(p)
	}

	const idAt = ethernetSize + 4 + 4 // the outer header's ID, and then its checksum, differ each time
	for name, c := range map[string]struct{ in, out []byte }{
		"uplink":                            {tagged(up(up4), n3VLAN), tagged(plainUp, n6VLAN)},
		"uplink with a priority":            {tagged(up(up4), priority|n3VLAN), tagged(plainUp, n6VLAN)},
		"downlink":                          {tagged(down(down6), n6VLAN), tagged(plainDown, n3VLAN)},
		"GTP-U on N6":                       {in: tagged(up(up4), priority|n6VLAN)},
		"downlink on N3":                    {in: tagged(down(down4), n3VLAN)},
		"another VLAN":                      {in: tagged(up(up4), 31)},
		"no tag, on the carrier's own port": {up(up4), tagged(plainUp, n6VLAN)},
		"two tags":                          {in: tagged(tagged(up(up4), n3VLAN), n3VLAN)},
		"ARP":                               {in: tagged(patched(up(up4), 12, 0x08, 0x06), n3VLAN)},
	} {
		for range 2 { // the general form, and the fast one
			got, want := r.runOn("trunk", c.in), outcome{xdpRedirect, c.out}
			if c.out == nil {
				want = outcome{xdpPass, c.in}
			} else if name == "downlink" && len(got.frame) == len(c.out) {
				want.frame = patched(patched(c.out, idAt, got.frame[idAt:][:2]...), idAt+6, got.frame[idAt+6:][:2]...)
			}
			if got.verdict != want.verdict || !bytes.Equal(got.frame, want.frame) {
				t.Errorf("%s: verdict %d with\n%x\nwant %d with\n%x", name, got.verdict, got.frame, want.verdict, want.frame)
			}
		}
	}
}
