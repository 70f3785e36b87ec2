package topology

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"time"
)

// An Application may ask for paths. Unless it has a callback, cp-stub plays its controller.
type Application struct {
	Name        string   `yaml:"name,required" name:"new"`
	Token       string   `yaml:"token"` // random, if empty
	Servers     []string `yaml:"servers,required" name:"server" range:"1 64"`
	UEs         []string `yaml:"ues" name:"ue" range:"1 256"` // all, if nil
	Tunnels     string   `yaml:"tunnels" oneof:"per-session shared"`
	Callback    string   `yaml:"callback"`
	Acknowledge string   `yaml:"acknowledge" oneof:"accept accept-with-ssc refuse never"`
}

// Defaults implements strictyaml.Defaulter.
func (a *Application) Defaults() { a.Tunnels, a.Acknowledge = "per-session", "accept" }

// Check implements strictyaml.Checker.
func (a *Application) Check() error {
	u, err := url.Parse(a.Callback)
	if a.Callback != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return fmt.Errorf("callback %q is not an HTTP address: give one such as http://127.0.0.1:9000/paths", a.Callback)
	}
	return nil
}

// A Service carries every UE of a prefix with no session of its own.
type Service struct {
	Name     string        `yaml:"name,required" name:"new"`
	UPF      string        `yaml:"upf,required" name:"upf"`
	Prefix   netip.Prefix  `yaml:"prefix,required"`
	Lifetime time.Duration `yaml:"location-lifetime"`
}

// Defaults implements strictyaml.Defaulter.
func (s *Service) Defaults() { s.Lifetime = time.Hour }

// Check implements strictyaml.Checker.
func (s *Service) Check() error {
	const maxHostBits = 20
	if s.hostBits() > maxHostBits {
		return fmt.Errorf("prefix %s is too large: give at most a /12 of IPv4, or a /44 of IPv6", s.Prefix)
	}
	if s.Lifetime < time.Second || s.Lifetime > 1000*time.Hour {
		return errors.New("location-lifetime is out of range: give 1s to 1000h")
	}
	return CheckPool(s.Prefix)
}

func (s *Service) hostBits() int { return min(s.Prefix.Addr().BitLen(), 64) - s.Prefix.Bits() }

// Size returns the number of IPv4 addresses, or IPv6 /64s, in the prefix.
func (s *Service) Size() int { return 1 << s.hostBits() }

// Shares reports whether any tunnel may carry many UEs.
func (t *Topology) Shares() bool {
	return len(t.Services) > 0 || slices.ContainsFunc(t.Applications, func(a Application) bool { return a.Tunnels == "shared" })
}
