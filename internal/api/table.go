package api

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
)

// A Table prints sessions for people.
type Table struct {
	out     *tabwriter.Writer
	started bool
}

// NewTable prints nothing yet.
func NewTable(w io.Writer) *Table { return &Table{out: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

// Empty reports whether no session has been printed.
func (t *Table) Empty() bool { return !t.started }

// Print adds rows, under a heading if they are the first.
func (t *Table) Print(sessions []Session) error {
	var rows strings.Builder
	if !t.started {
		rows.WriteString("SEID\tSMF\tDNN\tUE\tTEID\tDOWNLINK TO\tUL PACKETS\tDL PACKETS\tDROPPED\tBUFFERED\n")
		t.started = true
	}
	for _, s := range sessions {
		fmt.Fprintf(&rows, "%#x\t%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\n", s.SEID, text(s.SMF), text(s.DNN),
			list("%v", s.UE), list("%#x", s.TEIDs), list("%s", s.Downlink),
			s.Traffic.Uplink.Packets, s.Traffic.Downlink.Packets, s.Traffic.Dropped.Packets, s.Traffic.Buffered)
	}
	if _, err := io.WriteString(t.out, rows.String()); err != nil {
		return err
	}
	return t.out.Flush()
}

// text keeps what an SMF sent from moving the cursor or breaking the columns.
func text(s string) string {
	if s == "" {
		return "-"
	}
	if quoted := strconv.QuoteToASCII(s); quoted[1:len(quoted)-1] != s || strings.Contains(s, " ") {
		return quoted
	}
	return s
}

func list[T any](format string, values []T) string {
	words := make([]string, len(values))
	for i, v := range values {
		words[i] = fmt.Sprintf(format, v)
	}
	return text(strings.Join(words, ","))
}
