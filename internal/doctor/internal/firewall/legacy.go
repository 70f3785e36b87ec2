package firewall

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A legacyFamily says where struct ipt_entry or ip6t_entry has its fields. Each begins with
// two addresses and their masks, and then has both interfaces' names and their masks.
type legacyFamily struct {
	program, tablesFile                           string
	domain, level                                 int
	namesAt, invertedAt, targetAt, nextAt, sizeOf int
}

var legacyFamilies = []legacyFamily{
	{"iptables-legacy", "ip_tables_names", unix.AF_INET, unix.IPPROTO_IP, 16, 83, 88, 90, 112},
	{"ip6tables-legacy", "ip6_tables_names", unix.AF_INET6, unix.IPPROTO_IPV6, 64, 132, 140, 142, 168},
}

// tables lists those that exist. Asking the kernel for another would create it.
func (f legacyFamily) tables() []string {
	names, _ := os.ReadFile("/proc/thread-self/net/" + f.tablesFile) // without the module there is no file
	return strings.Fields(string(names))
}

// LegacyPrograms names those of iptables-legacy and ip6tables-legacy that have tables on the host.
func LegacyPrograms() (programs []string) {
	for _, f := range legacyFamilies {
		if len(f.tables()) > 0 {
			programs = append(programs, f.program)
		}
	}
	return programs
}

// LegacyMentions is Mentions for iptables-legacy. It does not tell a table's chains apart.
func LegacyMentions() (all []Mention, err error) {
	for _, f := range legacyFamilies {
		for _, table := range f.tables() {
			entries, failure := f.read(table)
			err = errors.Join(err, failure)
			for len(entries) >= f.sizeOf {
				size := binary.NativeEndian.Uint16(entries[f.nextAt:])
				all = append(all, f.mentionsIn(entries[:size], table)...)
				entries = entries[size:]
			}
		}
	}
	return all, err
}

func (f legacyFamily) mentionsIn(entry []byte, table string) (found []Mention) {
	const in, out, targetNameAt = 0, 1, 2
	target := unix.ByteSliceToString(entry[binary.NativeEndian.Uint16(entry[f.targetAt:])+targetNameAt:])
	for _, side := range []int{in, out} {
		nameAt := f.namesAt + side*unix.IFNAMSIZ
		maskAt := nameAt + 2*unix.IFNAMSIZ
		name := entry[nameAt:][:bytes.Count(entry[maskAt:][:unix.IFNAMSIZ], []byte{0xff})]
		if len(name) == 0 {
			continue
		}
		rest := slices.Clone(entry)
		clear(rest[nameAt:][:unix.IFNAMSIZ])
		clear(rest[maskAt:][:unix.IFNAMSIZ])
		clear(rest[f.nextAt+2 : f.sizeOf]) // the counters
		negated := entry[f.invertedAt]>>side&1 != 0
		chain := fmt.Sprintf("table %q of %s", table, f.program)
		found = append(found, Mention{
			Chain: chain, Rule: "a rule in " + chain, Rest: fmt.Sprintf("%d %x", side, rest), names: [][]byte{name},
			ExemptsFromNAT: negated && side == out && (target == "MASQUERADE" || target == "SNAT"),
		})
	}
	return found
}

// read returns a table's entries, by the socket options IPT_SO_GET_INFO and IPT_SO_GET_ENTRIES.
func (f legacyFamily) read(table string) ([]byte, error) {
	const (
		getInfo, infoSize, infoLengthAt        = 64, 84, 80
		getEntries, entriesLengthAt, entriesAt = 65, 32, 40
	)
	fd, err := unix.Socket(f.domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", f.program, err)
	}
	defer func() { _ = unix.Close(fd) }() // nothing was sent
	ask := func(option uintptr, request []byte) error {
		copy(request, table)
		size := uint32(len(request))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(f.level), option, uintptr(unsafe.Pointer(&request[0])), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return fmt.Errorf("read table %q of %s: %w", table, f.program, errno)
		}
		return nil
	}
	info := make([]byte, infoSize)
	if err := ask(getInfo, info); err != nil {
		return nil, err
	}
	request := make([]byte, entriesAt+binary.NativeEndian.Uint32(info[infoLengthAt:]))
	copy(request[entriesLengthAt:], info[infoLengthAt:])
	if err := ask(getEntries, request); err != nil {
		return nil, err
	}
	return request[entriesAt:], nil
}
