package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/lab/labtest"
)

var placed = regexp.MustCompile(`^f\.yaml:(\d+): .`)

// FuzzScenario reads scenario files. It must never play one, since a step can start any program.
func FuzzScenario(f *testing.F) {
	all, err := builtins()
	labtest.Check(f, err)
	for _, b := range all {
		f.Add(b.data)
	}
	f.Add([]byte(network + "- attach: {ue: ue1}\n- ping:\n    ue: ue1\n    peer: intrnet\n"))
	f.Add([]byte("%YAML 1.2\n---\ndescription: |\n  a\n  b\nupfs: &a [? x : *a, !!str 'y', \"\\u00e9\"]\n...\n"))
	f.Add([]byte("\xfe\xff\x00a\x00:\x00 \xd8\x3d"))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := scenario.Parse("f.yaml", data)
		if err == nil {
			checkNetwork(t, s)
		} else {
			checkPlace(t, err, data)
		}
		if !utf8.Valid(data) || bytes.ContainsAny(data, "\x00\r") {
			return
		}
		windows, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+strings.ReplaceAll(string(data), "\n", "\r\n"))))
		if again, againErr := scenario.Parse("f.yaml", windows); !reflect.DeepEqual(again, s) || fmt.Sprint(againErr) != fmt.Sprint(err) {
			t.Errorf("read %+v, %v, but in UTF-16 with CRLF %+v, %v", s, err, again, againErr)
		}
	})
}

// checkPlace wants an error to name the file, and a line that the file has.
func checkPlace(t *testing.T, err error, data []byte) {
	place := placed.FindStringSubmatch(strings.ReplaceAll(err.Error(), "\n", " "))
	if place == nil {
		t.Fatalf("%q names no file and line", err)
	}
	lines := 1 + bytes.Count(data, []byte("\n")) + bytes.Count(data, []byte("\r"))
	if line, _ := strconv.Atoi(place[1]); line < 1 || line > lines {
		t.Fatalf("%q is about a file of %d lines", err, lines)
	}
}

// checkNetwork wants of an accepted scenario what the lab takes for granted when it builds one.
func checkNetwork(t *testing.T, s *scenario.Scenario) {
	want := func(holds bool, format string, args ...any) {
		if !holds {
			t.Fatalf("accepted a scenario with "+format, args...)
		}
	}
	kinds, seen := s.Kinds(), map[string]bool{"": true}
	node := func(name, kind string) {
		want(!seen[name] && kinds[name] == kind, "the name %q empty or used twice", name)
		seen[name] = true
	}
	want(len(s.UPFs) > 0 && len(s.GNBs) > 0 && len(s.Subscribers) > 0 && len(s.Steps) > 0, "no UPF, gNB, subscriber or step")
	for _, name := range s.SMFs() {
		node(name, "smf")
	}
	for _, u := range s.UPFs {
		node(u.Name, "upf")
		want(len(s.Pools(u.DNN)) > 0, "no pool for %q", u.DNN)
	}
	for _, g := range s.GNBs {
		node(g.Name, "gnb")
		want(len(s.AMFsOf(g.Name)) > 0, "no AMF for %q", g.Name)
	}
	for _, server := range s.Servers {
		node(server.Name, "server")
		want(kinds[server.UPF] == "upf", "no UPF for %q", server.Name)
	}
	for _, ue := range s.Subscribers {
		node(ue.Name, "ue")
		want(kinds[ue.GNB] == "gnb" && s.Subscriber(ue.Name).Name == ue.Name, "no gNB or subscription for %q", ue.Name)
		want(ue.MTU >= 1280 && ue.MTU <= 1500, "an MTU of %d", ue.MTU)
		for _, session := range ue.Sessions {
			want(session.QFI >= 1 && session.QFI <= 63, "QFI %d", session.QFI)
		}
	}
	prefixes := s.UEPrefixes()
	for i, p := range prefixes {
		want(p.IsValid() && p == p.Masked(), "the pool %v", p)
		for _, q := range prefixes[:i] {
			want(!p.Overlaps(q), "the pools %v and %v", p, q)
		}
	}
	for i, entry := range s.Steps {
		want(entry.Step() != nil, "nothing as step %d", i+1)
	}
}
