package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
)

func init() { scenario.Register[watch]("watch") }

// maxTunnels bounds the TEIDs that one expectation tells apart.
const maxTunnels = 1 << 16

// watch counts the UEs' packets on N3, N9, Xn and N6 while some steps run.
type watch struct {
	During []scenario.Entry  `yaml:"during,required"`
	Expect []expectedPackets `yaml:"expect,required" range:"1 64"`
}

// An expectedPackets is the expectation of one kind of packet between two nodes.
type expectedPackets struct {
	From    string `yaml:"from" name:"gnb enb upf server"`
	To      string `yaml:"to" name:"gnb enb upf server"`
	Kind    string `yaml:"kind" oneof:"data dummy end-marker"`
	Packets count  `yaml:"packets"`
	Tunnels count  `yaml:"tunnels"`
}

func (p *expectedPackets) Defaults() {
	p.Kind, p.Packets, p.Tunnels = testbed.Data, count{1, anyCount.high}, anyCount
}

func (p expectedPackets) String() string {
	return fmt.Sprintf("%s → %s: %s", cmp.Or(p.From, "any"), cmp.Or(p.To, "any"), p.Kind)
}

func (w *watch) Run(ctx context.Context, r *scenario.Run) error {
	if r.Wire == nil {
		return errNoWire
	}
	var mu sync.Mutex
	packets, tunnels := make([]uint64, len(w.Expect)), make([]map[uint32]bool, len(w.Expect))
	for i := range tunnels {
		tunnels[i] = map[uint32]bool{}
	}
	stop := r.Wire.Observe(func(s testbed.CapturedPacket) {
		mu.Lock()
		defer mu.Unlock()
		for i, p := range w.Expect {
			if p.Kind == s.Kind && fits(p.From, s.From) && fits(p.To, s.To) {
				packets[i]++
				if s.Tunnel.TEID != 0 && len(tunnels[i]) < maxTunnels {
					tunnels[i][s.Tunnel.TEID] = true
				}
			}
		}
	})
	err := r.Steps(ctx, w.During)
	if err == nil {
		// Some packets may still be in flight, so wait for each minimum. The checks below report any that was not
		// reached.
		_ = eventually(ctx, func() (err error) {
			mu.Lock()
			defer mu.Unlock()
			for i, p := range w.Expect {
				err = errors.Join(err, count{p.Packets.low, anyCount.high}.check("", packets[i]))
			}
			return err
		})
	}
	stop()
	if err != nil {
		return err
	}
	var lines []string
	for i, p := range w.Expect {
		lines = append(lines, fmt.Sprintf("%s: %d packets, %d tunnels", p, packets[i], len(tunnels[i])))
		err = errors.Join(err, p.Packets.check(p.String()+" packets", packets[i]), p.Tunnels.check(p.String()+" tunnels", uint64(len(tunnels[i]))))
	}
	r.Report("watch", "%s", strings.Join(lines, "\n"))
	return err
}
