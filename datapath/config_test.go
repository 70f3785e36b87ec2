package datapath

import (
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
