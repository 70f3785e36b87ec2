package doctor

import (
	"context"
	"fmt"
	"regexp"
	"strconv"

	"hopon/datapath"
	"hopon/internal/api"
)

// counters are a running UPF's metrics by name, labels included.
type counters map[string]int

func readCounters(ctx context.Context, stateDir string) counters {
	text, err := api.NewClient(stateDir).Metrics(ctx)
	if err != nil {
		return nil
	}
	all := counters{}
	for _, series := range regexp.MustCompile(`(?m)^(hopon_.*) (\S+)$`).FindAllStringSubmatch(string(text), -1) {
		value, _ := strconv.ParseFloat(series[2], 64)
		all[series[1]] = int(value)
	}
	return all
}

func (c counters) inMode(p port, mode string) bool {
	return c[fmt.Sprintf(`hopon_port_info{interface=%q,mode=%q}`, p.name(), mode)] != 0
}

// checkTraffic reads from the counters what no setting shows. They count from the UPF's start, so it only warns.
func (e *exam) checkTraffic() error {
	for _, p := range e.ports {
		if p.hooked && e.counters.inMode(p, "fallback") && e.Datapath.XDPMode != datapath.XDPFallback && !e.hindered[p.name()] {
			e.report(severityWarning, "%q is in the slower fallback mode", p.name()).advise("see the reason in `upf status`")
		}
	}
	for _, drop := range []struct{ reason, advice string }{
		{"no_route", "add a route to their destination, or to the gNB"},
		{"no_neighbour", "see in `ip neighbour` which next hop does not answer"},
		{"wrong_interface", "route the UEs' traffic out of an --n6 port, and name each port that GTP-U comes by in --n3 or --n9"},
		{"send_failed", "see the UPF's log"},
	} {
		if n := e.counters[`hopon_dropped_packets_total{reason="`+drop.reason+`"}`]; n > 0 {
			e.report(severityWarning, "the UPF has dropped %d packets as %s", n, drop.reason).advise("%s", drop.advice)
		}
	}
	const replyIsDue = 3 // packets, so that the first may still be under way
	uplink := e.counters[`hopon_forwarded_packets_total{direction="uplink"}`]
	if uplink < replyIsDue || e.counters[`hopon_forwarded_packets_total{direction="downlink"}`] > 0 {
		return nil
	}
	f := e.report(severityWarning, "the UPF has forwarded %d packets uplink, and none downlink", uplink)
	if e.Datapath.NAT {
		f.advise("check that the host itself reaches the data network")
		return nil
	}
	example := ""
	for _, p := range e.present(false) {
		for _, own := range e.addressesOf(p) {
			for _, pool := range e.Datapath.Pools {
				if example == "" && pool.Addr().Is4() == own.Is4() {
					example = ", as by `" + command("ip", "route", "add", pool, "via", own) + "` on its router,"
				}
			}
		}
	}
	f.advise("the data network must route the UE pools to this host%s and allow them as sources; or use --nat", example)
	return nil
}
