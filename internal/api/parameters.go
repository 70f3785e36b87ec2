package api

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"hopon/internal/session"
)

// The time for which a route may watch traffic.
const (
	minPeriod = 200 * time.Millisecond
	maxPeriod = 10 * time.Second
)

func badParameter(name, value, advice string) error {
	return huma.Error422UnprocessableEntity(fmt.Sprintf("%s is %.80q: give %s", name, value, advice))
}

// parseNumber does not take a leading zero for octal, as strconv would.
func parseNumber(name, value string, bits int) (uint64, error) {
	digits, hex := strings.CutPrefix(strings.ToLower(value), "0x")
	base := 10
	if hex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, bits)
	if err != nil {
		return 0, badParameter(name, value, fmt.Sprintf("a number of up to %d bits, such as 4097 or 0x1001", bits))
	}
	return n, nil
}

// parseUE returns an address as a prefix of its whole length.
func parseUE(value string) (netip.Prefix, error) {
	if a, err := netip.ParseAddr(value); err == nil && a.Zone() == "" {
		return netip.PrefixFrom(a.Unmap(), a.Unmap().BitLen()), nil
	}
	p, err := netip.ParsePrefix(value)
	if err != nil {
		return p, badParameter("ue", value, "an address or a prefix, such as 10.45.0.2 or 2001:db8:0:1::/64")
	}
	return p.Masked(), nil
}

// parseSlice reads what session.Slice prints.
func parseSlice(value string) (session.Slice, error) {
	if value == (session.Slice{}).String() {
		return session.Slice{}, nil
	}
	first, second, hasSD := strings.Cut(value, "-")
	sst, err := strconv.ParseUint(first, 10, 8)
	sd := uint64(session.NoSD)
	if err == nil && hasSD {
		sd, err = strconv.ParseUint(second, 16, 24)
	}
	if err != nil {
		return session.Slice{}, badParameter("slice", value, "an SST and perhaps an SD in hexadecimal, such as 1 or 1-00000a, or none")
	}
	return session.Slice{SST: uint8(sst), SD: uint32(sd), Named: true}, nil
}

func parsePeriod(name, value string) (time.Duration, error) {
	d, err := time.ParseDuration(value)
	if err != nil || d < minPeriod || d > maxPeriod {
		return 0, badParameter(name, value, fmt.Sprintf("a time from %v to %v", minPeriod, maxPeriod))
	}
	return d, nil
}
