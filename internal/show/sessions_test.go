package show

import (
	"strings"
	"testing"

	"hopon/internal/api"
)

func TestLaterPagesOfSessionsStayUnderTheHeading(t *testing.T) {
	sessions := []api.Session{{SEID: 0x1000001, DNN: "internet"}, {SEID: 2, DNN: "a\tb"}, {SEID: 3}}
	var whole, paged strings.Builder
	for out, pages := range map[*strings.Builder][][]api.Session{&whole: {sessions}, &paged: {sessions[:1], sessions[1:2], sessions[2:]}} {
		table := SessionTable{Out: out}
		for _, page := range pages {
			if err := table.Print(page); err != nil {
				t.Fatal(err)
			}
		}
	}
	if strings.Count(whole.String(), "\n") != 4 || paged.String() != whole.String() {
		t.Errorf("page by page it is\n%sand at once\n%s", &paged, &whole)
	}
}
