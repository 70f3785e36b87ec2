package topology

import (
	"slices"

	"hopon/internal/strictyaml"
)

// The nodes that a network with eNBs has.
const (
	MME = "mme"
	IWF = "iwf"
)

// The roles of a UPF that is a 4G gateway. Its SMF is the S-GW-C or the PGW-C.
const (
	SGWU = "sgw-u"
	PGWU = "pgw-u"
)

// An ENB is a 4G access node. It reaches the S-GW-U.
type ENB struct {
	Name    string  `yaml:"name,required" name:"new"`
	Refuses []uint8 `yaml:"refuses" range:"1 16" each:"1 255"` // QCIs
}

// IsENB reports whether a cell is a 4G one.
func (t *Topology) IsENB(cell string) bool {
	return slices.ContainsFunc(t.ENBs, func(e ENB) bool { return e.Name == cell })
}

// Cells returns the names of all gNBs, and then of all eNBs.
func (t *Topology) Cells() []string {
	names := t.GNBNames()
	for _, e := range t.ENBs {
		names = append(names, e.Name)
	}
	return names
}

// Role returns that of an SMF's UPFs, which is empty in 5G.
func (t *Topology) Role(smf string) string {
	return named(t.UPFs, smf, func(u UPF) string { return u.SMF }).Role
}

// SGW returns the name of the S-GW-C.
func (t *Topology) SGW() string { return named(t.UPFs, SGWU, func(u UPF) string { return u.Role }).SMF }

// PGWFor returns the UPF that takes an anchor's place in 4G, or the zero value if that is its own PGW-U.
func (t *Topology) PGWFor(anchor string) UPF {
	return named(t.UPFs, anchor, func(u UPF) string { return u.Replaces })
}

func (t *Topology) checkEPS() error {
	gateways := 0
	for i, u := range t.UPFs {
		if u.Role == SGWU {
			gateways++
		}
		earlier := named(t.UPFs[:i], u.Replaces, func(v UPF) string { return v.Name })
		switch {
		case t.Role(u.SMF) != u.Role:
			return strictyaml.Blame("upfs", "%s differs in role from another UPF of %s: give it an smf of its own", u.Name, u.SMF)
		case u.Role != "" && (len(u.Pools) > 0 || len(t.ENBs) == 0):
			return strictyaml.Blame("upfs", "%s is a 4G gateway, which needs enbs and has no pools: correct that, or remove its role", u.Name)
		case (u.Role == PGWU) != (u.Replaces != ""):
			return strictyaml.Blame("upfs", `%s has one of "role: pgw-u" and replaces: give it both, or neither`, u.Name)
		case u.Role == PGWU && (len(earlier.Pools) == 0 || t.PGWFor(u.Replaces).Name != u.Name):
			return strictyaml.Blame("upfs", "%s cannot replace %s: name a UPF with pools that is listed before it, and that no other replaces", u.Name, u.Replaces)
		case u.Role == PGWU && earlier.Addresses == "upf":
			return strictyaml.Blame("upfs", `%s would hand out the addresses that %s takes over: give it "ue-addresses: smf"`, u.Replaces, u.Name)
		case u.Role != "" && slices.ContainsFunc(t.Servers, func(s Server) bool { return s.UPF == u.Name }):
			return strictyaml.Blame("servers", "%s has no N6 of its own: put its servers behind an anchor", u.Name)
		}
	}
	if len(t.ENBs) > 0 && gateways != 1 {
		return strictyaml.Blame("enbs", "enbs need exactly one S-GW-U: list a UPF such as {name: sgwu, smf: sgwc, role: sgw-u}")
	}
	return nil
}
