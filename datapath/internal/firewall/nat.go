package firewall

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unsafe"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// Uplink describes UEs' packets as they leave the host.
type Uplink struct {
	Sources []netip.Prefix
	Ports   []string
}

// maxJumps bounds how deep chains are followed.
const maxJumps = 4

// SourceNAT names a chain with a rule that would give the packets another source address,
// or is empty. A rule that depends on a mark or on where a packet came from is taken not to.
func (u Uplink) SourceNAT() string {
	var conn nftables.Conn
	chains, _ := conn.ListChains() // a kernel without nftables has none
	for _, c := range chains {
		if c.Type == nftables.ChainTypeNAT && c.Hooknum != nil && *c.Hooknum == *nftables.ChainHookPostrouting && u.translatedIn(&conn, c, maxJumps) {
			return fmt.Sprintf("chain %s of the nftables or iptables table %s", c.Name, c.Table.Name)
		}
	}
	if u.translatedByLegacy() {
		return "the iptables-legacy table nat"
	}
	return ""
}

func (u Uplink) translatedIn(conn *nftables.Conn, chain *nftables.Chain, jumps int) bool {
	rules, _ := conn.GetRules(chain.Table, chain) // it may just have gone
	for _, r := range rules {
		if len(r.Exprs) == 0 || !u.mayMatch(r.Exprs) {
			continue
		}
		switch last := r.Exprs[len(r.Exprs)-1].(type) {
		case *expr.Masq, *expr.NAT:
			return true
		case *expr.Target:
			if isSourceNAT(last.Name) {
				return true
			}
		case *expr.Verdict:
			if last.Chain == "" && jumps < maxJumps {
				return false // a called chain mostly starts by returning what is not its business
			}
			if last.Chain != "" && jumps > 0 && u.translatedIn(conn, &nftables.Chain{Name: last.Chain, Table: chain.Table}, jumps-1) {
				return true
			}
		}
	}
	return false
}

func isSourceNAT(target string) bool { return target == "MASQUERADE" || target == "SNAT" }

func (u Uplink) mayMatch(rule []expr.Any) bool {
	var loaded expr.Any
	var mask []byte
	for _, e := range rule {
		switch e := e.(type) {
		case *expr.Bitwise:
			mask = e.Mask
		case *expr.Cmp:
			if e.Op == expr.CmpOpEq && !u.mayEqual(loaded, mask, e.Data) {
				return false
			}
		default:
			loaded, mask = e, nil
		}
	}
	return true
}

func (u Uplink) mayEqual(loaded expr.Any, mask, value []byte) bool {
	switch field := loaded.(type) {
	case *expr.Meta:
		if field.Key == expr.MetaKeyOIFNAME {
			return u.leavesBy(value)
		}
		return field.Key != expr.MetaKeyMARK && field.Key != expr.MetaKeyIIFNAME && field.Key != expr.MetaKeyIIF
	case *expr.Payload:
		size := map[uint32]int{12: 4, 8: 16}[field.Offset] // the source, in IPv4 and IPv6
		if field.Base == expr.PayloadBaseNetworkHeader && len(value) <= size {
			if mask == nil {
				mask = bytes.Repeat([]byte{0xff}, len(value))
			}
			return u.comesFrom(slices.Concat(value, make([]byte, size-len(value))), mask)
		}
	}
	return true
}

// leavesBy takes a name that ends with a zero, or the start of one.
func (u Uplink) leavesBy(pattern []byte) bool {
	return slices.ContainsFunc(u.Ports, func(port string) bool { return bytes.HasPrefix(padded(port), pattern) })
}

func (u Uplink) comesFrom(address, mask []byte) bool {
	a, _ := netip.AddrFromSlice(address)
	length := 0
	for _, octet := range mask {
		length += bits.OnesCount8(octet)
	}
	return length == 0 || slices.ContainsFunc(u.Sources, netip.PrefixFrom(a, length).Overlaps)
}

// translatedByLegacy reads the entries of iptables-legacy, laid out as in linux/netfilter_ipv4/ip_tables.h.
func (u Uplink) translatedByLegacy() bool {
	const (
		getInfo, infoSize, infoLengthAt           = 64, 84, 80
		getEntries, entriesLengthAt, entriesAt    = 65, 32, 40
		maskAt, portAt, portMaskAt, invertedAt    = 8, 32, 64, 83
		targetAt, nextAt, entrySize, targetNameAt = 88, 90, 112, 2
		invertedPort, invertedSource              = 0x02, 0x08
	)
	// Asking for a table would create it.
	if names, _ := os.ReadFile("/proc/thread-self/net/ip_tables_names"); !slices.Contains(strings.Fields(string(names)), "nat") {
		return false
	}
	info := legacyRequest(getInfo, make([]byte, infoSize))
	if info == nil {
		return false
	}
	request := make([]byte, entriesAt+binary.NativeEndian.Uint32(info[infoLengthAt:]))
	copy(request[entriesLengthAt:], info[infoLengthAt:])
	if legacyRequest(getEntries, request) == nil {
		return false
	}
	for e := request[entriesAt:]; len(e) >= entrySize; e = e[binary.NativeEndian.Uint16(e[nextAt:]):] {
		port := e[portAt:][:bytes.Count(e[portMaskAt:][:unix.IFNAMSIZ], []byte{0xff})]
		if isSourceNAT(unix.ByteSliceToString(e[binary.NativeEndian.Uint16(e[targetAt:])+targetNameAt:])) &&
			(e[invertedAt]&invertedSource != 0 || u.comesFrom(e[:4], e[maskAt:][:4])) && (e[invertedAt]&invertedPort != 0 || u.leavesBy(port)) {
			return true
		}
	}
	return false
}

// legacyRequest has the kernel fill in a request about the table nat. It returns nil on failure.
func legacyRequest(option uintptr, request []byte) []byte {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return nil
	}
	defer func() { _ = unix.Close(fd) }()
	copy(request, "nat")
	size := uint32(len(request))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.IPPROTO_IP, option, uintptr(unsafe.Pointer(&request[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return nil
	}
	return request
}
