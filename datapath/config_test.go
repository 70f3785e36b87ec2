package datapath

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

func TestBadConfigurationNamesTheFlag(t *testing.T) {
	pools := func(texts ...string) func(*Config) {
		return func(c *Config) {
			for _, text := range texts {
				c.Pools = append(c.Pools, netip.MustParsePrefix(text))
			}
		}
	}
	for want, edit := range map[string]func(*Config){
		"give --n3":                   func(c *Config) { c.N3 = nil },
		"give --n6":                   func(c *Config) { c.N6, c.N6Mode = nil, N6XDP },
		"--max-sessions is 0":         func(c *Config) { c.MaxSessions = 0 },
		"--session-memory is 1":       func(c *Config) { c.SessionMemory = 1 },
		"exceeds 64 GiB":              func(c *Config) { c.SessionMemory = 1 << 20 },
		"--buffer-packets is 0":       func(c *Config) { c.BufferPackets = 0 },
		"--buffer-bytes is 5":         func(c *Config) { c.BufferBytes = 5 },
		"--echo-interval is -1ns":     func(c *Config) { c.EchoInterval = -1 },
		"--n3 n3 is given twice":      func(c *Config) { c.N3 = []string{"n3", "n3"} },
		"--n6 is 10.6.0.1":            func(c *Config) { c.N6 = []string{"10.6.0.1"} },
		"two addresses of one family": func(c *Config) { c.N3Advertise = []netip.Addr{addr("1.1.1.1"), addr("1.1.1.2")} },
		"--n9-advertise is 224.0.0.1": func(c *Config) { c.N9Advertise = []netip.Addr{addr("224.0.0.1")} },
		"IMS is given twice":          func(c *Config) { c.Instances = []Instance{{"ims", "a", 0}, {"IMS", "b", 0}} },
		"ims has table 254":           func(c *Config) { c.Instances = []Instance{{"ims", "", 254}} },
		"more than 15 interfaces": func(c *Config) {
			for i := range maxInstances {
				c.Instances = append(c.Instances, Instance{Name: fmt.Sprint(i), Table: 100 + i})
			}
		},
		"did you mean 10.45.0.0/16":   pools("10.45.0.1/16"),
		"give a /62 or shorter":       pools("fd45::/64"),
		"overlaps 10.0.0.0/8":         pools("10.0.0.0/8", "10.45.0.0/16"),
		"not a range of unicast":      pools("224.0.0.0/8"),
		"more than 8 pools of one fa": pools("1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8", "4.0.0.0/8", "5.0.0.0/8", "6.0.0.0/8", "7.0.0.0/8", "8.0.0.0/8", "9.0.0.0/8"),
	} {
		cfg := DefaultConfig()
		cfg.N3, cfg.N6 = []string{"n3"}, []string{"n6"}
		edit(&cfg)
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
