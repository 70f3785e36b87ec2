package datapath

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/host"
)

// With no --n6, only the default routes say which interfaces lead to the data network. If N4's is
// one of them, the N4 network has to stay open. But a host often has a spare default route by N4's
// interface, which takes over when the real uplink fails, and that must not open it. To tell the
// two cases apart takes a memory of where the uplink was.

const (
	// defaultRouteBits is the longest prefix that serves as a default route, as 0.0.0.0/1 and 2000::/3 do.
	defaultRouteBits = 3
	// uplinksFile, in the state directory, keeps that memory over a restart. It has a name on each line.
	uplinksFile = "uplinks"
)

// uplinks are the interfaces, other than N4's, that last had the preferred default routes.
type uplinks struct {
	names []string
	read  bool // the file has been
}

// dataNetworkLinks lists, for each family, the interfaces that are meant to lead to a data network.
func (d *Datapath) dataNetworkLinks(s *reconciliation, all *ports, n4Links []int) (links [2][]int) {
	if d.cfg.anyN6() {
		links = d.defaultUplinks(s, n4Links)
	}
	for _, p := range all.all {
		for f := 0; p.instances != 0 && f < len(links); f++ {
			links[f] = append(links[f], p.index())
		}
	}
	return links
}

// defaultUplinks lists the interfaces of each family's preferred default routes, or the only one that has any route.
// Uplink may leave by others too, but they are not there for it.
func (d *Datapath) defaultUplinks(s *reconciliation, n4Links []int) (links [2][]int) {
	preferred, spare := s.defaultLinks()
	isN4s := func(link int) bool { return slices.Contains(n4Links, link) }
	apart := slices.DeleteFunc(slices.Concat(preferred[:]...), isN4s)
	failed := d.failedUplinks(s, apart, spare)
	for f := range links {
		links[f] = slices.Clone(preferred[f])
		if links[f] == nil { // a family without a default route goes with the other
			links[f] = slices.Clone(preferred[1-f])
		}
		if exits := s.exits(unix.RT_TABLE_MAIN, false); len(exits) == 1 {
			links[f] = append(links[f], exits[0])
		}
		if failed != nil && slices.ContainsFunc(links[f], isN4s) {
			links[f] = slices.DeleteFunc(links[f], isN4s)
			s.complain("the uplink %s has no default route, and UEs may not take that of N4's interface: restore it, or name the interface for UEs with --n6", strings.Join(failed, ", "))
		}
	}
	return links
}

// defaultLinks lists the interfaces of the preferred default routes of each family, and those of the other default routes.
func (s *reconciliation) defaultLinks() (preferred [2][]int, spare []int) {
	for _, r := range s.defaultRoutes {
		goesBefore := func(other netlink.Route) bool {
			return host.Destination(other) == host.Destination(r) && other.Priority < r.Priority
		}
		list := &preferred[family(host.Destination(r).Addr())]
		if slices.ContainsFunc(s.defaultRoutes, goesBefore) {
			list = &spare
		}
		for _, way := range host.Ways(r) {
			*list = append(*list, way.LinkIndex)
		}
	}
	return preferred, spare
}

// failedUplinks remembers the uplinks that are apart from N4, and returns those from before if there is none now.
// One that has been removed, or whose default route has only become the spare, has not failed.
func (d *Datapath) failedUplinks(s *reconciliation, apart, spare []int) (failed []string) {
	path := filepath.Join(d.cfg.StateDir, uplinksFile)
	if !d.uplinks.read {
		text, _ := os.ReadFile(path) // with none, nothing is remembered
		d.uplinks = uplinks{names: strings.Fields(string(text)), read: true}
	}
	var names []string
	for _, l := range s.links {
		attrs := l.Attrs()
		hasFailed := len(apart) == 0 && slices.Contains(d.uplinks.names, attrs.Name) && !slices.Contains(spare, attrs.Index)
		if hasFailed {
			failed = append(failed, attrs.Name)
		}
		if hasFailed || slices.Contains(apart, attrs.Index) {
			names = append(names, attrs.Name)
		}
	}
	if !slices.Equal(names, d.uplinks.names) {
		d.uplinks.names = names
		d.warnOf(os.WriteFile(path, []byte(strings.Join(names, "\n")), 0o600), "cannot note the uplink for the next start")
	}
	return failed
}
