package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// memory is in octets.
type memory struct{ maps, agent, peak, journal int }

var (
	resident   = regexp.MustCompile(`VmRSS:\s*(\d+) kB`)
	highWater  = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)
	mappedMaps = regexp.MustCompile(`anon_inode:bpf-map\n(?:.*\n)*?Rss:\s*(\d+) kB`)
	mapID      = regexp.MustCompile(`map_id:\s*(\d+)`)
	mapSize    = regexp.MustCompile(`memlock:\s*(\d+)`)
)

// sum adds the numbers that a pattern finds.
func sum(pattern *regexp.Regexp, text []byte) (total int) {
	for _, match := range pattern.FindAllSubmatch(text, -1) {
		n, _ := strconv.Atoi(string(match[1])) // they are digits
		total += n
	}
	return total
}

// memory counts the maps as the kernel does. The agent has most of them mapped from its start on,
// so those pages are taken off its own figures.
func (s *site) memory() (m memory, err error) {
	read := func(path string) []byte {
		text, failure := os.ReadFile(path)
		err = errors.Join(err, failure)
		return text
	}
	list := func(pattern string) []string {
		paths, failure := filepath.Glob(pattern)
		err = errors.Join(err, failure)
		return paths
	}
	proc := fmt.Sprint("/proc/", s.process.PID())
	status, mapped := read(proc+"/status"), sum(mappedMaps, read(proc+"/smaps"))
	m.agent, m.peak = (sum(resident, status)-mapped)<<10, (sum(highWater, status)-mapped)<<10
	seen := map[int]bool{0: true}
	for _, path := range list(proc + "/fdinfo/*") {
		info, _ := os.ReadFile(path) // It may have been closed since, which no map is.
		if id := sum(mapID, info); !seen[id] {
			seen[id], m.maps = true, m.maps+sum(mapSize, info)
		}
	}
	for _, path := range list(s.stateDir + "/journal/*") {
		if info, err := os.Stat(path); err == nil { // or it has just been cleaned
			m.journal += int(info.Size())
		}
	}
	if err == nil && min(m.maps, m.agent, m.journal) <= 0 {
		err = fmt.Errorf("cannot make sense of %s, which gives %+v", proc, m)
	}
	return m, err
}
