package steps

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/topology"
)

func init() { scenario.Register[upf]("upf") }

// resources are what a UPF says that its sessions take up.
type resources struct{ sessions, teids, addresses, freeBytes uint64 }

func resourcesIn(m testbed.Metrics) resources {
	return resources{m["hopon_sessions"], m["hopon_teids"], m["hopon_ue_prefixes"], m["hopon_rule_memory_free_bytes"]}
}

func (h resources) String() string {
	return fmt.Sprintf("sessions %d, TEIDs %d, addresses %d, free rule memory %d bytes", h.sessions, h.teids, h.addresses, h.freeBytes)
}

// upf waits until a UPF's own metrics and log are as expected.
type upf struct {
	Name      string     `yaml:"name,required" name:"upf"`
	Sessions  count      `yaml:"sessions,required"`
	TEIDs     count      `yaml:"teids"`
	Addresses count      `yaml:"addresses"`
	Releases  []releases `yaml:"releases" range:"1 64"`
	Log       string     `yaml:"log"`
}

type releases struct {
	Slice  topology.Slice `yaml:"slice,required"`
	Reason string         `yaml:"reason,required" oneof:"moved_out_of_slice_service_area unstated"`
	Times  count          `yaml:"times,required"`
}

func (u *upf) Defaults() { u.TEIDs, u.Addresses = anyCount, anyCount }

func (u *upf) Run(ctx context.Context, r *scenario.Run) error {
	var got resources
	err := eventually(ctx, func() error {
		m, err := r.Metrics(ctx, u.Name)
		if err != nil {
			return err
		}
		got = resourcesIn(m)
		for _, x := range u.Releases {
			series := fmt.Sprintf("hopon_slice_releases_total{reason=%q,slice=%q}", x.Reason, x.Slice)
			err = errors.Join(err, x.Times.check(series, m[series]))
		}
		if !strings.Contains(r.Log(u.Name), u.Log) {
			err = errors.Join(err, fmt.Errorf("log: expected it to hold %q", u.Log))
		}
		return errors.Join(err, u.Sessions.check("sessions", got.sessions), u.TEIDs.check("teids", got.teids), u.Addresses.check("addresses", got.addresses))
	})
	if err == nil {
		r.Report("upf", "%s has %s", u.Name, got)
	}
	return err
}
