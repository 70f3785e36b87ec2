package datapath

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestMistakesInTheIsolationSettingsAreNamed(t *testing.T) {
	for want, edit := range map[string]func(*Config){
		"give direct, route or drop":     func(c *Config) { c.UEToUE = "deny" },
		"did you mean 10.4.0.0/24":       func(c *Config) { c.UEToN4 = []netip.Prefix{prefix("10.4.0.53/24")} },
		"give an IPv4 or an IPv6 prefix": func(c *Config) { c.UEToN4 = []netip.Prefix{prefix("::ffff:10.4.0.0/120")} },
		"more than 256 prefixes":         func(c *Config) { c.SMFs = slices.Repeat([]netip.Prefix{prefix("10.4.0.2/32")}, 257) },
	} {
		cfg := DefaultConfig()
		cfg.N3, cfg.UEToUE = []string{"n3"}, "" // as a caller has it that does not know the field
		check(t, cfg.Validate())
		edit(&cfg)
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
