package msg

import (
	"testing"

	"hopon/cp-stub/internal/topology"
)

func TestEveryFormOfNoticeMeansTheSame(t *testing.T) {
	all := []SessionRecord{{ID: SessionID{"ue", 1}, SMF: "a"}, {ID: SessionID{"ue", 2}, SMF: "a"}, {ID: SessionID{"ue", 3}, SMF: "b"}}
	for _, lists := range []string{"stranded", "kept", "both"} {
		for _, by := range []string{"session", "smf", "both"} {
			for _, marked := range []string{"cause", "flag", "ie"} {
				for _, kept := range []int{0, 2, 3} {
					notice := NewNotice(topology.NoticeForm{Lists: lists, By: by, Marked: marked}, all[:kept], all[kept:])
					for i, r := range all {
						if got := notice.Strands(r); got != (i >= kept) {
							t.Errorf("%q strands %s: %t", notice, r.ID, got)
						}
					}
				}
			}
		}
	}
}
