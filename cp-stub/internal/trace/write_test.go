package trace

import (
	"testing"
	"time"
)

func TestAUsersTextStaysText(t *testing.T) {
	entries := []Entry{{At: 1500 * time.Millisecond, From: "a;end", To: "<b>", Name: "One", Detail: "x\n%%{y}#", Notable: true}, {From: "<b>", To: "gnb é", Name: "Two", Detail: "z"}}
	const mermaid = `sequenceDiagram
    participant n1 as a#59;end
    participant n2 as #60;b#62;
    participant n3 as gnb é
    n1->>n2: One<br>x#10;#37;#37;#123;y#125;#35;
    n2->>n3: Two
`
	if got := Mermaid(entries); got != mermaid {
		t.Errorf("got:\n%s", got)
	}
	if got := oneLine("a\u202eb"); got != "a b" {
		t.Errorf("a change of direction came through: %q", got)
	}
	if got := Text(entries[:1]); got != "     1.500 s  a;end → <b>: One (x %%{y}#)\n" {
		t.Errorf("got %q", got)
	}
}
