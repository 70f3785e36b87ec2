package topology

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

func named[T any](items []T, name string, nameOf func(T) string) (item T) {
	if i := slices.IndexFunc(items, func(x T) bool { return nameOf(x) == name }); i >= 0 {
		return items[i]
	}
	return item
}

// UPF returns the UPF of that name, or the zero value, as do the four methods after it.
func (t *Topology) UPF(name string) UPF {
	return named(t.UPFs, name, func(u UPF) string { return u.Name })
}

// GNB returns the gNB of that name.
func (t *Topology) GNB(name string) GNB {
	return named(t.GNBs, name, func(g GNB) string { return g.Name })
}

// Subscriber returns the subscriber of that name.
func (t *Topology) Subscriber(name string) Subscriber {
	original, _, _ := strings.Cut(name, cloneMark)
	return named(t.Subscribers, original, func(s Subscriber) string { return s.Name })
}

// Application returns the application of that name.
func (t *Topology) Application(name string) Application {
	return named(t.Applications, name, func(a Application) string { return a.Name })
}

// Service returns the service of that name.
func (t *Topology) Service(name string) Service {
	return named(t.Services, name, func(s Service) string { return s.Name })
}

// UPFOf returns the UPF whose N6 the server is on.
func (t *Topology) UPFOf(server string) UPF {
	return t.UPF(named(t.Servers, server, func(s Server) string { return s.Name }).UPF)
}

// SMFOf returns the first SMF that can anchor a session of the data network.
func (t *Topology) SMFOf(dnn string) (string, error) {
	for _, u := range t.UPFs {
		if u.DNN == dnn && len(u.Pools) > 0 {
			return u.SMF, nil
		}
	}
	return "", fmt.Errorf("no UPF serves data network %q: give one that dnn, and pools", dnn)
}

// GNBNames returns the names of all gNBs.
func (t *Topology) GNBNames() (names []string) {
	for _, g := range t.GNBs {
		names = append(names, g.Name)
	}
	return names
}

// A TunnelKey identifies one of the tunnels that a gNB keeps ready for a session or service. A gNB has one for each
// of its tunnel-qfis.
type TunnelKey struct {
	ID  uint16 // its Candidate ID, the same in every session
	GNB string
	QFI uint8 // of the sessions that it is for; zero for any
}

func (l TunnelKey) String() string {
	if l.QFI == 0 {
		return l.GNB
	}
	return fmt.Sprintf("%s QFI %d", l.GNB, l.QFI)
}

// TunnelKeys returns the keys of some gNBs' ready tunnels, in the order of their IDs.
func (t *Topology) TunnelKeys(gnbs ...string) (keys []TunnelKey) {
	var id uint16
	for _, g := range t.GNBs {
		for _, qfi := range g.TunnelQFIs {
			id++
			if slices.Contains(gnbs, g.Name) {
				keys = append(keys, TunnelKey{id, g.Name, qfi})
			}
		}
	}
	return keys
}

// A Position is a point on a flat map, in kilometres east and north.
type Position struct {
	X float64 `yaml:"x" range:"-20000 20000"`
	Y float64 `yaml:"y" range:"-20000 20000"`
}

// Distance returns the kilometres to another position.
func (p Position) Distance(q Position) float64 { return math.Hypot(p.X-q.X, p.Y-q.Y) }
