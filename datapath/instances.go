package datapath

import (
	"fmt"
	"slices"
	"strings"

	"hopon/internal/session"
)

const maxInstances = int(bpfLimitMAX_INSTANCES)

// An instance is a data network, with UE addresses of its own. The first is the default one,
// on the --n6 ports. Each of the others has an interface or a routing table.
type instance struct {
	iface string
	table int
	veth  veth
}

// instances know the Network Instances that are mapped. Names are DNS labels, so case is ignored.
type instances struct {
	all        []*instance
	numbers    map[string]uint8
	access     map[string]string // those that choose among the N3 and N9 interfaces instead
	hasDefault bool
}

func newInstances(cfg *Config) instances {
	s := instances{all: []*instance{{}}, numbers: map[string]uint8{}, access: map[string]string{}, hasDefault: len(cfg.N6) > 0 || cfg.KernelN6()}
	for _, given := range cfg.Instances {
		name := strings.ToLower(given.Name)
		if cfg.isAccess(given) {
			s.access[name] = given.Interface
			continue
		}
		n := slices.IndexFunc(s.all, func(in *instance) bool { return in.iface == given.Interface && in.table == given.Table })
		if n < 0 {
			n, s.all = len(s.all), append(s.all, &instance{iface: given.Interface, table: given.Table})
		}
		s.numbers[name] = uint8(n)
	}
	return s
}

// of returns the instance of a rule on N6. One that names none takes the first that its session names there.
func (s *instances) of(rules *session.Session, name string) uint8 {
	if len(s.numbers) == 0 {
		return 0
	}
	for i := 0; name == "" && i < len(rules.FARs); i++ {
		if f := &rules.FARs[i]; f.ToN6() {
			name = f.NetworkInstance
		}
	}
	for _, p := range rules.OnN6() {
		if name == "" {
			name = p.NetworkInstance
		}
	}
	return s.numbers[strings.ToLower(name)]
}

// usedBy lists the instances in which a session has its addresses.
func (s *instances) usedBy(rules *session.Session) []uint8 {
	if len(s.numbers) == 0 {
		return []uint8{0}
	}
	var used []uint8
	for i := range rules.FARs {
		if f := &rules.FARs[i]; f.ToN6() {
			used = append(used, s.of(rules, f.NetworkInstance))
		}
	}
	for _, p := range rules.OnN6() {
		used = append(used, s.of(rules, p.NetworkInstance))
	}
	slices.Sort(used)
	if used == nil {
		return []uint8{0}
	}
	return slices.Compact(used)
}

// check refuses an instance that leads nowhere.
func (s *instances) check(instance uint8, name string) error {
	if instance == 0 && !s.hasDefault {
		return fmt.Errorf("its Network Instance %q has no --network-instance, and there is no --n6: add one of them", name)
	}
	return nil
}
