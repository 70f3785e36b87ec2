package steps

import (
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
)

func init() {
	scenario.Register[register]("register")
	scenario.Register[attach]("attach")
	scenario.Register[release]("release")
}

// register registers a UE, and establishes no session.
type register struct{ ueRef }

func (g *register) Run(ctx context.Context, r *scenario.Run) error {
	err := r.UEs[g.UE].Register(ctx)
	gnb, _ := r.UEs[g.UE].Cell()
	if err == nil {
		r.Report("register", "%s is at %s", g.UE, gnb)
	}
	return err
}

// attach registers a UE and establishes its sessions.
type attach struct{ ueRef }

func (a *attach) Run(ctx context.Context, r *scenario.Run) error {
	sessions, err := r.UEs[a.UE].Attach(ctx)
	gnb, _ := r.UEs[a.UE].Cell()
	for _, s := range sessions {
		r.Report("attach", "%s is at %s, and session %d has %v", a.UE, gnb, s.Number, s.Addresses)
	}
	return err
}

// release ends a session and shows its final usage.
type release struct {
	sessionRef
	Expect usage `yaml:"expect"`
}

// usage is expected of all a session's UPFs together.
type usage struct {
	UplinkPackets   count `yaml:"uplink-packets"`
	UplinkBytes     count `yaml:"uplink-bytes"`
	DownlinkPackets count `yaml:"downlink-packets"`
	DownlinkBytes   count `yaml:"downlink-bytes"`
}

func (s *release) Defaults() { s.Expect = usage{anyCount, anyCount, anyCount, anyCount} }

func (s *release) Run(ctx context.Context, r *scenario.Run) error {
	if err := r.UEs[s.UE].Release(ctx, s.id().Number); err != nil {
		return err
	}
	text := fmt.Sprintf("session %s has ended", s.id())
	var total smf.Usage
	for _, control := range r.SMFs {
		for _, u := range control.Usage(s.id()) {
			text += fmt.Sprintf("\n%s counted %d packets (%d bytes) up, %d packets (%d bytes) down",
				u.UPF, u.UplinkPackets, u.UplinkBytes, u.DownlinkPackets, u.DownlinkBytes)
			total.Add(u.Usage)
		}
	}
	r.Report("release", "%s", text)
	return errors.Join(
		s.Expect.UplinkPackets.check("uplink packets", total.UplinkPackets),
		s.Expect.UplinkBytes.check("uplink bytes", total.UplinkBytes),
		s.Expect.DownlinkPackets.check("downlink packets", total.DownlinkPackets),
		s.Expect.DownlinkBytes.check("downlink bytes", total.DownlinkBytes))
}
