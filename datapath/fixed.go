package datapath

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

// fixedSettings returns the flags that sessions depend on, with their values.
//
// The journal stores these texts and the next start compares them with its own, so they are a
// stored format. Each is spelled out here: left to fmt, a new field of a Go type would change it.
func (c *Config) fixedSettings() map[string]string {
	var pools, instances []string
	for _, pool := range c.Pools {
		pools = append(pools, pool.String())
	}
	for _, in := range c.Instances {
		instances = append(instances, "{"+in.Name+" "+in.Interface+" "+strconv.Itoa(in.Table)+"}")
	}
	mode := N6XDP
	if c.KernelN6() {
		mode = N6Kernel
	}
	fixed := map[string]string{
		"--max-sessions":     strconv.Itoa(c.MaxSessions),
		"--session-memory":   strconv.Itoa(c.SessionMemory),
		"--ue-pool":          "[" + strings.Join(pools, " ") + "]",
		"--network-instance": "[" + strings.Join(instances, " ") + "]",
		"--n6-mode":          string(mode),
	}
	maps.Copy(fixed, c.Fixed)
	return fixed
}

// compareSettings says why the journal's sessions cannot go on under this run's settings, if they cannot.
func (d *Datapath) compareSettings(found journal.Contents) error {
	was := map[string]string{}
	value, written := found.Entries[journal.Key{Kind: journal.Settings}]
	if !written {
		return emptyStart{errors.New("the last run did not get as far as starting")}
	}
	if _, drained := found.Entries[journal.Key{Kind: journal.Drained}]; drained {
		return emptyStart{errors.New("the last run was drained")}
	}
	if err := codec.Read(value, func(c *codec.Codec) { codeSettings(c, was, &d.slices) }); err != nil {
		return err
	}
	is := d.cfg.fixedSettings()
	// A flag that an earlier release lacked reads as empty.
	for _, flag := range slices.Sorted(maps.Keys(is)) {
		if was[flag] == is[flag] {
			continue
		}
		changed := fmt.Errorf("%s was %q, and is now %q", flag, was[flag], is[flag])
		if found.Installed.Len() > 0 {
			return changed
		}
		return emptyStart{changed}
	}
	return nil
}

func codeSettings(c *codec.Codec, fixed map[string]string, labels *session.SliceLabels) {
	flags := slices.Sorted(maps.Keys(fixed))
	codec.List(c, &flags, func(flag *string, c *codec.Codec) {
		codec.Text(c, flag)
		value := fixed[*flag]
		codec.Text(c, &value)
		fixed[*flag] = value
	})
	codec.List(c, labels, (*session.Slice).Code)
}

func (d *Datapath) persistSettings() {
	d.batch.Put(journal.Key{Kind: journal.Settings}, func(c *codec.Codec) { codeSettings(c, d.cfg.fixedSettings(), &d.slices) })
}
