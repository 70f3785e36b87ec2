// Package show prints the answers of the local API for people.
package show

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"hopon/internal/api"
)

// A sheet is lines whose columns are split by tabs.
type sheet struct{ strings.Builder }

func (s *sheet) line(format string, args ...any) { fmt.Fprintf(&s.Builder, format+"\n", args...) }

func (s *sheet) print(w io.Writer) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, s.String()); err != nil {
		return err
	}
	return columns.Flush()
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

func age(t time.Time) time.Duration { return max(time.Since(t), 0).Round(time.Second) }

// scaled gives three digits, and a decimal prefix.
func scaled(n float64) string {
	prefixes := []string{"", "k", "M", "G", "T"}
	for ; n >= 999.5 && len(prefixes) > 1; prefixes = prefixes[1:] {
		n /= 1000
	}
	return strconv.FormatFloat(n, 'g', 3, 64) + prefixes[0]
}

func amount(c api.Count) string {
	if c.Packets == 1 {
		return fmt.Sprintf("1 packet, %d bytes", c.Bytes)
	}
	return fmt.Sprintf("%d packets, %d bytes", c.Packets, c.Bytes)
}

func either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func only(condition bool, format string, args ...any) string {
	return either(condition, fmt.Sprintf(format, args...), "")
}
