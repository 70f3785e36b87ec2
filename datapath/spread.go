package datapath

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
)

const (
	maxSpreadCPUs = int(bpfLimitMAX_SPREAD_CPUS)
	// spreadQueue is how many frames may wait for each CPU, from each kind of port.
	spreadQueue = 2048
	maxCPU      = 8191 // that Linux can be built for
)

// parseCPUs reads a list as the kernel writes them, such as 2-5,8.
func parseCPUs(list string) (all []int, ok bool) {
	for part := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(strings.TrimSpace(part), "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		if firstErr != nil || lastErr != nil || first > last || last > maxCPU || len(all) > maxCPU {
			return nil, false
		}
		for cpu := first; cpu <= last; cpu++ {
			all = append(all, cpu)
		}
	}
	slices.Sort(all)
	return slices.Compact(all), true
}

// spreadCPUs returns none without the flag.
func (c *Config) spreadCPUs() ([]int, error) {
	all, ok := parseCPUs(c.SpreadCPUs)
	if c.SpreadCPUs != "" && (!ok || len(all) > maxSpreadCPUs) {
		return nil, fmt.Errorf("--spread-cpus is %q: give up to %d CPUs by their numbers, such as 2-5,8", c.SpreadCPUs, maxSpreadCPUs)
	}
	return all, nil
}

// describeSpreading refuses a CPU that is offline, since its queue would never be served.
func (c *Config) describeSpreading(s *bpfSettings) error {
	all, err := c.spreadCPUs()
	if len(all) == 0 {
		return err
	}
	text, err := os.ReadFile("/sys/devices/system/cpu/online")
	if err != nil {
		return fmt.Errorf("--spread-cpus needs to know which CPUs are online: mount /sys: %w", err)
	}
	online, _ := parseCPUs(string(text))
	for i, cpu := range all {
		if !slices.Contains(online, cpu) {
			return fmt.Errorf("--spread-cpus has CPU %d, which is not online: give some of %s", cpu, strings.TrimSpace(string(text)))
		}
		s.SpreadCpus[i] = uint16(cpu)
	}
	s.SpreadCount = uint32(len(all))
	return nil
}

// spreads reports whether the spreading programs take the place of one.
func (t *tables) spreads(name string) bool {
	return t.settings.SpreadCount > 0 && (name == bpfProgHoponTrunk || roleOfProgram(name)&bpfRoleROLE_TUNNEL != 0)
}

// openQueues starts the kernel's threads. They last as long as the program that feeds them.
func (t *tables) openQueues(loaded *ebpf.Collection) error {
	for _, cpu := range t.settings.SpreadCpus[:t.settings.SpreadCount] {
		entry := [2]uint32{spreadQueue, uint32(loaded.Programs[bpfProgHoponTake].FD())}
		if err := loaded.Maps[bpfMapCpuQueues].Put(uint32(cpu), entry); err != nil {
			return fmt.Errorf("open a queue for CPU %d of --spread-cpus: %w", cpu, err)
		}
	}
	return nil
}
