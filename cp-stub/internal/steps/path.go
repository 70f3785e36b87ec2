package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
)

func init() { scenario.Register[path]("path") }

// path waits until a session's SMF holds what is expected of it.
type path struct {
	sessionRef
	GNB     string     `yaml:"gnb" name:"gnb"`
	Access  string     `yaml:"access" name:"upf"`
	Anchor  string     `yaml:"anchor" name:"upf"`
	UPFs    []string   `yaml:"upfs" name:"upf"`
	Ready   []string   `yaml:"ready" name:"gnb"`
	Address netip.Addr `yaml:"address"`
}

func (p *path) Run(ctx context.Context, r *scenario.Run) error {
	var status smf.Status
	err := eventually(ctx, func() (err error) {
		for _, control := range r.SMFs {
			if status, err = control.Status(p.id()); err == nil && status.Anchor != "" {
				return p.check(r, status)
			}
		}
		return cmp.Or(err, fmt.Errorf("no SMF anchors %s", p.id()))
	})
	if err == nil {
		r.Report("path", "%s is at %s, through %s, anchored at %s, with tunnels ready at %v", p.id(), status.GNB, status.Access, status.Anchor, distinct(status.Ready))
	}
	return err
}

func (p *path) check(r *scenario.Run, got smf.Status) error {
	session, err := r.UEs[p.UE].Session(p.id().Number)
	if err == nil && p.Address.IsValid() && !slices.Contains(session.Addresses, p.Address) {
		err = fmt.Errorf("address: expected %s, got %v", p.Address, session.Addresses)
	}
	return errors.Join(err, sameName("gnb", p.GNB, got.GNB), sameName("access", p.Access, got.Access), sameName("anchor", p.Anchor, got.Anchor),
		sameNames("upfs", p.UPFs, got.UPFs), sameNames("ready", p.Ready, got.Ready))
}
