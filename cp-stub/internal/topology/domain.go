package topology

import (
	"cmp"
	"fmt"
	"slices"

	"hopon/internal/strictyaml"
)

// A Domain is an SMF's service area: the gNBs that its UPFs reach.
type Domain struct {
	SMF      string   `yaml:"smf,required" name:"smf"`
	GNBs     []string `yaml:"gnbs,required" name:"gnb" range:"1 64"`
	Priority uint16   `yaml:"priority"` // the lowest is tried first, as in TS 29.510
}

// A DomainQuery asks which SMF should face a gNB for a session.
type DomainQuery struct {
	GNB, Anchor string
	Current     string // the I-SMF, if it has one
}

func (q DomainQuery) String() string { return fmt.Sprintf("%s for %s", q.GNB, q.Anchor) }

// Domain returns an SMF's domain, or the zero value.
func (t *Topology) Domain(smf string) Domain {
	return named(t.Domains, smf, func(d Domain) string { return d.SMF })
}

// Covers reports whether an SMF's UPFs reach a gNB.
func (t *Topology) Covers(smf, gnb string) bool {
	return len(t.Domains) == 0 || slices.Contains(t.Domain(smf).GNBs, gnb)
}

// SameDomains reports whether the same SMFs cover two gNBs. Only such gNBs have Xn.
func (t *Topology) SameDomains(a, b string) bool {
	return !slices.ContainsFunc(t.Domains, func(d Domain) bool { return t.Covers(d.SMF, a) != t.Covers(d.SMF, b) })
}

// DomainsAt returns the domain information that a node is configured with.
func (t *Topology) DomainsAt(node string) []Domain {
	if t.DomainTable != nil && !slices.Contains(t.DomainTable, node) {
		return nil
	}
	return t.Domains
}

// ChooseSMFs returns, from some domain information, the SMFs that could face a gNB, best first.
// That is the anchor's alone if no I-SMF is needed.
func (t *Topology) ChooseSMFs(known []Domain, q DomainQuery) (smfs []string) {
	slice := func(smf string) Slice { return named(t.UPFs, smf, func(u UPF) string { return u.SMF }).Slice }
	for _, d := range slices.SortedFunc(slices.Values(known), func(a, b Domain) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.SMF, b.SMF))
	}) {
		switch {
		case !slices.Contains(d.GNBs, q.GNB) || slice(d.SMF) != slice(q.Anchor):
		case d.SMF == q.Anchor:
			return []string{d.SMF}
		case d.SMF == q.Current:
			smfs = slices.Insert(smfs, 0, d.SMF)
		default:
			smfs = append(smfs, d.SMF)
		}
	}
	return smfs
}

func (t *Topology) checkDomains() error {
	if t.Shares() && len(t.AMFs)+len(t.Domains)+len(t.ENBs) > 0 {
		return strictyaml.Blame("services", `services and "tunnels: shared" allow only Xn handovers: remove them, or remove amfs, domains and enbs`)
	}
	if (t.HasMICO() || t.ClockSpeed == 0) && len(t.Domains)+len(t.ENBs) > 0 {
		return strictyaml.Blame("domains", "MICO and a stopped clock work with neither domains nor enbs: remove the one or the other")
	}
	if len(t.Domains) == 0 {
		return nil
	}
	for _, a := range t.AMFs {
		if a.SMFs != nil {
			return strictyaml.Blame("amfs", "domains decide which SMF serves where: remove the smfs of %s, or remove domains", a.Name)
		}
	}
	if slices.ContainsFunc(t.Domains, func(d Domain) bool { return !slices.Contains(t.SMFs(), d.SMF) }) {
		return nil // The check of names says which, and where.
	}
	for _, smf := range t.SMFs() {
		others := slices.DeleteFunc(slices.Clone(t.Domains), func(d Domain) bool { return d.SMF == smf })
		n := len(t.Domains) - len(others)
		if t.Role(smf) != "" && n > 0 {
			return strictyaml.Blame("domains", "%s controls a 4G gateway, which no gNB reaches: remove its domain", smf)
		} else if t.Role(smf) == "" && n != 1 {
			return strictyaml.Blame("domains", "%s has %d domains: give each SMF one, such as {smf: %s, gnbs: [%s]}", smf, n, smf, t.GNBs[0].Name)
		}
	}
	return nil
}
