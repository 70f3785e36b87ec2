package api

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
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

// demandOneValue refuses what huma would pass over: an empty filter, as from a script's unset variable,
// would take every subscriber, and a second value would be dropped. An empty after is the first page.
func demandOneValue(api huma.API) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		address := ctx.URL()
		query, err := url.ParseQuery(address.RawQuery)
		for name, values := range query {
			if len(values) > 1 || values[0] == "" && name != "after" {
				err = fmt.Errorf("%.80q is empty or repeated: give it one value, or leave it out", name)
			}
		}
		if err != nil {
			_ = huma.WriteErr(api, ctx, http.StatusUnprocessableEntity, err.Error()) // fails only if the client has gone
			return
		}
		next(ctx)
	}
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
