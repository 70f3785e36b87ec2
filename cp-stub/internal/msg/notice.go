package msg

import (
	"fmt"
	"slices"
	"strings"

	"hopon/cp-stub/internal/topology"
)

// A Notice is a new AMF's verdict on the sessions that it was offered. It is empty if the old AMF made both checks.
type Notice []noticeList

type noticeList struct {
	mark    string
	entries []noticeEntry
}

// A noticeEntry names a session, all of an SMF's sessions, or a session of an SMF.
type noticeEntry struct {
	session SessionID
	smf     string
}

// The marks that give a list its meaning, by the form's name.
var (
	strandedMarks = map[string]string{"cause": "cause SLICE_NOT_SUPPORTED", "flag": "flag sliceSupported=false", "ie": "IE strandedSessions"}
	keptMarks     = map[string]string{"cause": "cause SLICE_SUPPORTED", "flag": "flag sliceSupported=true", "ie": "IE keptSessions"}
)

// NewNotice writes a verdict in one of its forms.
func NewNotice(form topology.NoticeForm, kept, stranded []SessionRecord) (n Notice) {
	add := func(mark string, records []SessionRecord) {
		list := noticeList{mark: mark}
		for _, r := range records {
			var e noticeEntry
			if form.By != "smf" {
				e.session = r.ID
			}
			if form.By != "session" {
				e.smf = r.SMF
			}
			list.entries = append(list.entries, e)
		}
		n = append(n, list)
	}
	if form.Lists != "kept" {
		add(strandedMarks[form.Marked], stranded)
	}
	if form.Lists != "stranded" {
		add(keptMarks[form.Marked], kept)
	}
	return n
}

// Strands reports whether a session is listed as stranded, or missing from a list of the kept.
func (n Notice) Strands(r SessionRecord) bool {
	return slices.ContainsFunc(n, func(l noticeList) bool {
		listed := slices.ContainsFunc(l.entries, func(e noticeEntry) bool {
			return (e.session == SessionID{} || e.session == r.ID) && (e.smf == "" || e.smf == r.SMF)
		})
		return listed != l.namesKept()
	})
}

func (l noticeList) namesKept() bool {
	for _, mark := range keptMarks {
		if mark == l.mark {
			return true
		}
	}
	return false
}

func (n Notice) String() string {
	var parts []string
	for _, l := range n {
		var names []string
		for _, e := range l.entries {
			if e.session != (SessionID{}) {
				names = append(names, e.session.String())
			}
			if e.smf != "" {
				names = append(names, e.smf)
			}
		}
		parts = append(parts, fmt.Sprint(l.mark, " ", names))
	}
	return strings.Join(parts, " and ")
}
