package trace

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Text returns the entries a line each, with their times.
func Text(entries []Entry) string {
	var b strings.Builder
	for _, e := range entries {
		fmt.Fprintf(&b, "%10.3f s  %s\n", e.At.Seconds(), e)
	}
	return b.String()
}

// Mermaid returns the entries as a sequence diagram. Only the notable ones have their details.
func Mermaid(entries []Entry) string {
	var nodes []string
	var head, body strings.Builder
	number := func(node string) int {
		if !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
			fmt.Fprintf(&head, "    participant n%d as %s\n", len(nodes), escape(node))
		}
		return slices.Index(nodes, node) + 1
	}
	for _, e := range entries {
		text := escape(e.Name)
		if e.Notable && e.Detail != "" {
			text += "<br>" + escape(e.Detail)
		}
		fmt.Fprintf(&body, "    n%d->>n%d: %s\n", number(e.From), number(e.To), text)
	}
	return "sequenceDiagram\n" + head.String() + body.String()
}

// escape writes all that could be Mermaid's syntax, or HTML, as entity codes.
func escape(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(" .,/+-[]", r) {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "#%d;", r)
		}
	}
	return b.String()
}

// oneLine keeps a user's text from starting a line of its own, or driving a terminal.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, text)
}
