package topology

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"hopon/internal/strictyaml"
)

// The nodes that choose between AMFs and between slices.
const (
	NRF  = "nrf"
	NSSF = "nssf"
)

// NoSD is the SD of a slice that has none (TS 23.003 clause 28.4.2).
const NoSD = 0xffffff

// A Slice is an S-NSSAI in one spelling, so that equal slices are equal strings.
type Slice string

// UnmarshalText reads "1" or "1-00000a".
func (s *Slice) UnmarshalText(text []byte) error {
	sst, sd, err := Slice(text).parse()
	*s = Slice(strconv.Itoa(int(sst)))
	if sd != NoSD {
		*s += Slice(fmt.Sprintf("-%06x", sd))
	}
	return err
}

// Parts returns the SST and the SD.
func (s Slice) Parts() (sst uint8, sd uint32) {
	sst, sd, _ = s.parse() // It was checked on reading.
	return sst, sd
}

func (s Slice) parse() (uint8, uint32, error) {
	first, second, hasSD := strings.Cut(string(s), "-")
	if !hasSD {
		second = "ffffff"
	}
	sst, sstErr := strconv.ParseUint(first, 10, 8)
	sd, sdErr := strconv.ParseUint(second, 16, 24)
	if sstErr != nil || sdErr != nil || len(second) != 6 {
		return 0, 0, errors.New("want an SST of 0 to 255, and perhaps an SD of six hex digits, as in 1 or 1-00000a")
	}
	return uint8(sst), uint32(sd), nil
}

// An AMFProfile is what other nodes may learn of an AMF.
type AMFProfile struct {
	Name   string   `yaml:"name,required" name:"new"`
	GNBs   []string `yaml:"gnbs,required" name:"gnb" range:"1 64"`
	Slices []Slice  `yaml:"slices,required" range:"1 16"`
}

// An AMFConfig is an AMF, and the variants of each procedure that it uses.
type AMFConfig struct {
	AMFProfile
	SMFs         []string      `yaml:"smfs" name:"smf" range:"1 64"` // all, if nil
	Announces    bool          `yaml:"announces"`                    // to the other AMFs, and not to the NRF
	Anchor       string        `yaml:"anchor" oneof:"retained relocated"`
	Notice       NoticeForm    `yaml:"notice"`
	Release      string        `yaml:"release" oneof:"prompt on-inactivity"`
	ReleaseTimer time.Duration `yaml:"release-timer"`
}

// A NoticeForm is how a new AMF tells the old which sessions are stranded.
type NoticeForm struct {
	Lists  string `yaml:"lists" oneof:"stranded kept both"`
	By     string `yaml:"by" oneof:"session smf both"`
	Marked string `yaml:"marked" oneof:"cause flag ie"`
}

// Defaults implements strictyaml.Defaulter.
func (a *AMFConfig) Defaults() {
	a.Anchor, a.Release, a.Notice = "retained", "prompt", NoticeForm{"stranded", "session", "cause"}
}

// Check implements strictyaml.Checker.
func (a *AMFConfig) Check() error {
	if a.ReleaseTimer > 0 && a.Release != "prompt" {
		return fmt.Errorf(`%s has both release-timer and "release: on-inactivity": remove one`, a.Name)
	}
	return nil
}

// Uses reports whether the AMF may select an SMF.
func (a AMFConfig) Uses(smf string) bool { return a.SMFs == nil || slices.Contains(a.SMFs, smf) }

// An Allowance narrows a subscriber's slices in one AMF's area.
type Allowance struct {
	AMF    string  `yaml:"amf,required" name:"amf"`
	Slices []Slice `yaml:"slices,required" range:"0 16"`
}

// Sliced reports whether the scenario gives AMFs of its own, each with its slices.
func (t *Topology) Sliced() bool { return len(t.AMFs) > 0 }

// AllAMFs returns the scenario's AMFs, or else one that serves every gNB.
func (t *Topology) AllAMFs() []AMFConfig {
	if t.Sliced() {
		return t.AMFs
	}
	return []AMFConfig{{AMFProfile: AMFProfile{Name: AMF, GNBs: t.GNBNames()}}}
}

// AMFsOf returns the AMFs that serve a gNB.
func (t *Topology) AMFsOf(gnb string) (profiles []AMFProfile) {
	for _, a := range t.AllAMFs() {
		if slices.Contains(a.GNBs, gnb) {
			profiles = append(profiles, a.AMFProfile)
		}
	}
	return profiles
}

// ChooseAMF returns the first of the AMFs on offer that serves a gNB or, if selection is
// slice-aware, the first that supports the most of some sessions' slices.
func (t *Topology) ChooseAMF(offer []AMFProfile, gnb string, wanted []Slice) (best AMFProfile, found bool) {
	most := -1
	for _, a := range offer {
		covered := 0
		for _, s := range wanted {
			if t.AMFSelection == "slice-aware" && slices.Contains(a.Slices, s) {
				covered++
			}
		}
		if covered > most && slices.Contains(a.GNBs, gnb) {
			best, most = a, covered
		}
	}
	return best, most >= 0
}

// AMFFor returns the AMF that static configuration gives a gNB, for a UE with some slices.
func (t *Topology) AMFFor(gnb string, wanted []Slice) string {
	chosen, _ := t.ChooseAMF(t.AMFsOf(gnb), gnb, wanted) // Every gNB has one.
	return chosen.Name
}

// SelectSMF returns an AMF's first SMF that can anchor a session of a data network and slice.
func (t *Topology) SelectSMF(a AMFConfig, dnn string, slice Slice) (string, error) {
	for _, u := range t.UPFs {
		if u.DNN == dnn && u.Slice == slice && len(u.Pools) > 0 && a.Uses(u.SMF) {
			return u.SMF, nil
		}
	}
	if slice == "" {
		return t.SMFOf(dnn)
	}
	return "", fmt.Errorf("no SMF of %s serves data network %q on slice %s: give one of their UPFs that dnn and slice, and pools", a.Name, dnn, slice)
}

func (t *Topology) checkSlices() error {
	for _, u := range t.UPFs {
		if i := slices.IndexFunc(t.UPFs, func(v UPF) bool { return v.SMF == u.SMF && v.Slice != u.Slice }); i >= 0 {
			return strictyaml.Blame("upfs", "%s and %s share %s but not a slice: give each slice an smf of its own", u.Name, t.UPFs[i].Name, u.SMF)
		}
	}
	if i := slices.IndexFunc(t.Subscribers, func(s Subscriber) bool { return strings.Contains(s.Name, cloneMark) }); i >= 0 {
		return strictyaml.Blame("subscribers", "%q has a %s, which marks the copies of a subscriber: rename it", t.Subscribers[i].Name, cloneMark)
	}
	if !t.Sliced() {
		return nil
	}
	for _, a := range t.AMFs {
		if a.Release != "prompt" && !slices.ContainsFunc(t.UPFs, func(u UPF) bool { return u.Inactivity > 0 }) {
			return strictyaml.Blame("amfs", "%s waits for a report that no UPF makes: give the slice's UPF an inactivity", a.Name)
		}
	}
	for _, g := range t.GNBs {
		if t.AMFsOf(g.Name) == nil {
			return strictyaml.Blame("amfs", "no AMF serves %s: add it to the gnbs of one", g.Name)
		}
	}
	for _, s := range t.Subscribers {
		if i := slices.IndexFunc(s.Sessions, func(s Session) bool { return s.Slice == "" }); i >= 0 {
			return strictyaml.Blame("subscribers", "session %d of %s has no slice, which amfs need: write sessions: [{slice: 1}]", i+1, s.Name)
		}
	}
	return nil
}

// cloneMark stands between a subscriber's name and the number of a copy of it.
const cloneMark = "#"

// Clone returns the nth copy of a subscriber, which Topology.Subscriber takes for the original.
func (s Subscriber) Clone(n int) Subscriber {
	s.Name += cloneMark + strconv.Itoa(n)
	return s
}
