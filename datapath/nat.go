package datapath

import (
	"context"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"hopon/datapath/internal/firewall"
	"hopon/datapath/internal/host"
)

// natCheckInterval is how soon a NAT rule that is added later gets its warning.
const natCheckInterval = 15 * time.Second

func forwardsEverywhere(h *host.Host, v6 bool) bool {
	if v6 {
		return h.Sysctl("net/ipv6/conf/all/forwarding") == "1"
	}
	return h.Sysctl("net/ipv4/ip_forward") == "1"
}

// installFirewall keeps the nftables table of kernel N6 mode. With --nat it also lets replies be forwarded.
func (d *Datapath) installFirewall(s *reconciliation, all *ports, n4 *n4Network) {
	if !d.cfg.KernelN6() {
		return
	}
	table := firewall.Table{Name: d.ownedResources.name(), Masquerade: d.cfg.NAT, Reachable: d.cfg.AllowLocal}
	table.PoolAddresses = s.addressesIn(d.cfg.Pools...)
	table.N4 = n4.forFirewall(s)
	table.BetweenUEs = map[UEToUE]firewall.BetweenUEs{UEToUERoute: firewall.Routed, UEToUEDrop: firewall.Dropped}[d.cfg.UEToUE]
	table.Router = [2]bool{forwardsEverywhere(d.host, false), forwardsEverywhere(d.host, true)}
	for _, l := range s.links {
		holdsN4 := func(a host.Address) bool { return a.Addr == d.cfg.N4.Unmap() && a.Link == l.Attrs().Index }
		if p := all.byIndex(l.Attrs().Index); p != nil && p.tunnel || slices.ContainsFunc(s.addresses, holdsN4) {
			table.Signalling = append(table.Signalling, l.Attrs().Name)
		}
	}
	var uplinks []string
	for i, in := range d.instances.all {
		names := namesOf(all.onN6(i))
		uplinks = append(uplinks, names...)
		table.Networks = append(table.Networks, firewall.Network{
			Veth: in.veth.outer.Attrs().Name, Ports: names, Anywhere: i == 0 && d.cfg.anyN6(), Apart: i > 0 && all.neighboursOf(i) == 1<<i,
		})
	}
	for _, index := range s.exits(unix.RT_TABLE_MAIN, false) {
		if l := s.link(index); l != nil && d.cfg.anyN6() {
			uplinks = append(uplinks, l.Attrs().Name)
		}
	}
	closed := d.closedUplinks(s, uplinks)
	// The table is written first, so that no change goes unrecorded.
	table.Opened = slices.DeleteFunc(slices.Concat(d.firewall.Opened, closed), func(key string) bool { return d.host.Sysctl(key) == "" })
	slices.Sort(table.Opened)
	table.Opened = slices.Compact(table.Opened)
	if !reflect.DeepEqual(table, d.firewall) || d.firewallIsGone() {
		if err := d.host.Do(table.Install); err != nil && d.cfg.NAT {
			s.fail(err)
			return
		} else if err != nil {
			s.complain("a DNAT rule of the host could lead UEs to its own services or to the N4 network: %v", err)
			return
		}
		d.firewall = table
	}
	for _, key := range closed {
		if err := d.host.SetSysctl(key, "1"); err != nil {
			s.complain("replies cannot reach UEs: run `sysctl -w %s=1`: %v", key, err)
		}
	}
}

// firewallIsGone is asked now and then: reloading a host's firewall often flushes every table.
func (d *Datapath) firewallIsGone() (gone bool) {
	if d.firewall.Name != "" {
		_ = d.host.Do(func() error { gone = !firewall.Exists(d.firewall.Name); return nil })
	}
	return gone
}

// closedUplinks returns the sysctls that --nat must set for the host to forward downlink.
func (d *Datapath) closedUplinks(s *reconciliation, uplinks []string) (keys []string) {
	hasV6 := slices.ContainsFunc(d.cfg.Pools, func(p netip.Prefix) bool { return p.Addr().Is6() })
	for _, name := range uplinks {
		if key := "net/ipv4/conf/" + name + "/forwarding"; d.host.Sysctl(key) == "0" && d.cfg.NAT {
			keys = append(keys, key)
		} else if d.host.Sysctl(key) == "0" && !forwardsEverywhere(d.host, false) {
			s.complain("in kernel N6 mode the host must forward: run `sysctl -w net.ipv4.ip_forward=1`, or give --nat")
		}
		// Before Linux 6.17, IPv6 forwards on all interfaces or on none.
		key := "net/ipv6/conf/" + name + "/force_forwarding"
		switch value := d.host.Sysctl(key); {
		case !hasV6 || value == "1" || forwardsEverywhere(d.host, true):
		case value == "0" && d.cfg.NAT:
			keys = append(keys, key)
		default:
			s.complain("in kernel N6 mode the host must forward IPv6: run `sysctl -w net.ipv6.conf.all.forwarding=1`" + keepAdvertisements)
		}
	}
	return keys
}

// checkNAT warns of a rule that the operator expects to apply to UEs.
func (d *Datapath) checkNAT() error {
	if d.cfg.KernelN6() {
		return nil
	}
	uplink, before := firewall.Uplink{Sources: d.cfg.Pools}, d.bypassed
	for i := range d.instances.all {
		uplink.Ports = append(uplink.Ports, namesOf(d.ports.Load().onN6(i))...)
	}
	return d.host.Do(func() error {
		d.bypassed = uplink.SourceNAT()
		if d.bypassed != before && d.bypassed != "" {
			d.log.Warn().Str("rule", d.bypassed).Msg("UEs' traffic bypasses a NAT rule of the host: give --n6-mode kernel for it to apply, or --nat")
		}
		return nil
	})
}

func (d *Datapath) watchNAT(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(natCheckInterval):
			d.warnOf(d.checkNAT(), "cannot read the host's NAT rules")
		}
	}
}
