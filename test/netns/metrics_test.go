package netns_test

import (
	"encoding/json"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/wmnsk/go-pfcp/ie"
)

// In other UPFs traffic metrics exist but always read zero.
func TestMetricsEqualKnownTraffic(t *testing.T) {
	b := newBed(t, "--metrics", scrapes.String())
	first, second := b.attach(), b.attach()
	first.exchange(7, 11)
	second.flow = flowOf(second.v6).sized(1000)
	second.exchange(2, 3)
	second.release()
	b.n6.send(second.down())
	b.expectDrops(drops{"no_session": 1})
	b.awaitMetric(`hopon_forwarded_packets_total{direction="uplink"}`, 9)
	b.awaitMetric(`hopon_forwarded_packets_total{direction="downlink"}`, 14)

	for _, path := range []string{"/v1/sessions", "/v1/why?ue=10.45.0.1", "/v1/top", "/openapi.json"} {
		equal(t, "the status of "+path, b.remotely(path).status, http.StatusNotFound) // UEs' addresses are for the local socket alone
	}
	for source, text := range map[string]string{"upf metrics": b.command("metrics"), "--metrics": b.remotely("/metrics").body} {
		got := parseMetrics(t, text)
		for name, want := range map[string]int{
			`hopon_forwarded_packets_total{direction="uplink"}`:   9,
			`hopon_forwarded_packets_total{direction="downlink"}`: 14,
			`hopon_forwarded_bytes_total{direction="uplink"}`:     7*packetSize + 2000,
			`hopon_forwarded_bytes_total{direction="downlink"}`:   11*packetSize + 3000,
			`hopon_dropped_packets_total{reason="no_session"}`:    1,
			"hopon_sessions":     1,
			"hopon_associations": 1,
			"hopon_max_sessions": 1024,
			"hopon_gtpu_peers":   1,
			`hopon_pfcp_messages_total{direction="received",type="session_establishment_request"}`: 2,
		} {
			equal(t, name+" from "+source, got[name], want)
		}
	}
}

func TestMetricsFollowTheRulesAndServeTheDashboardAndAlerts(t *testing.T) {
	b := newBed(t)
	b.attach().exchange(1, 1)
	b.attach().release()
	before := b.metrics()
	for range 20 {
		b.attach().exchange(1, 1)
	}
	b.newSMF(otherSMFAddr).associate(n4Addr)
	refused(t, b.plan().tryToEstablish(nil), ie.CauseMandatoryIEMissing)
	for name := range b.metrics() {
		if _, known := before[name]; !known && !strings.Contains(name, "heartbeat") {
			t.Errorf("more sessions, another SMF and a refusal have made a new series: %s", name)
		}
	}
	text := b.metricsText()
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	check(t, err)
	equal(t, "what promlint finds", problems, nil)

	// Each of these has a fixed list of values, or a limit: 64 slices and 64 ports.
	bounded := []string{"direction", "reason", "type", "cause", "mode", "slice", "interface"}
	for name := range b.metrics() {
		for _, label := range regexp.MustCompile(`(\w+)="`).FindAllStringSubmatch(name, -1) {
			if !slices.Contains(bounded, label[1]) {
				t.Errorf("%s has a label that is not known to be bounded", name)
			}
		}
	}
	for _, query := range slices.Concat(dashboardQueries(t), alertQueries(t)) {
		expectSeriesFor(t, query, text)
	}
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
		Templating struct{ List []struct{ Definition string } }
	}
	text, err := os.ReadFile("../../deploy/grafana/hopon.json")
	check(t, err)
	check(t, json.Unmarshal(text, &dashboard))
	for _, panel := range dashboard.Panels {
		equal(t, "whether "+panel.Title+" has a query", len(panel.Targets) > 0, true)
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	equal(t, "the count of the dashboard's queries", len(queries), strings.Count(string(text), `"expr"`))
	return append(queries, dashboard.Templating.List[1].Definition)
}

func alertQueries(t *testing.T) (queries []string) {
	var file struct {
		Groups []struct {
			Name  string
			Rules []struct {
				Alert, Expr, For    string
				Labels, Annotations map[string]string
			}
		}
	}
	text, err := os.ReadFile("../../deploy/prometheus/alerts.yaml")
	check(t, err)
	check(t, yaml.UnmarshalWithOptions(text, &file, yaml.Strict()))
	manual, err := os.ReadFile("../../docs/metrics.md")
	check(t, err)
	for _, rule := range file.Groups[0].Rules {
		mentions(t, string(manual), "`"+rule.Alert+"`")
		queries = append(queries, rule.Expr)
	}
	equal(t, "the count of the alerts' queries", len(queries), strings.Count(string(text), "expr:"))
	return queries
}

// expectSeriesFor checks that a scrape has each metric that a query names, with the labels that
// it groups by and the values that it asks for. Prometheus itself adds the instance.
func expectSeriesFor(t *testing.T, query, scrape string) {
	t.Helper()
	selectors := regexp.MustCompile(`\b((?:hopon|process|go)_\w+)(\{[^}]*\})?`).FindAllStringSubmatch(query, -1)
	if selectors == nil {
		t.Errorf("%s names no metric", query)
	}
	for _, selector := range selectors {
		series := strings.Join(regexp.MustCompile(`(?m)^`+selector[1]+`[{ ].*`).FindAllString(scrape, -1), "\n")
		wanted := []string{selector[1]}
		for _, matcher := range regexp.MustCompile(`(\w+)(?:=|!=|=~|!~)"([^"]*)"`).FindAllStringSubmatch(selector[2], -1) {
			for value := range strings.SplitSeq(matcher[2], "|") {
				wanted = append(wanted, matcher[1]+`="`+value+`"`)
			}
		}
		for _, grouping := range regexp.MustCompile(`\bby \(([^)]*)\)`).FindAllStringSubmatch(query, -1) {
			for label := range strings.SplitSeq(grouping[1], ", ") {
				wanted = append(wanted, label+`="`)
			}
		}
		for _, words := range wanted {
			if !strings.HasPrefix(words, "instance=") && !strings.Contains(series, words) {
				t.Errorf("no series of %s has %s, which this needs: %s", selector[1], words, query)
			}
		}
	}
}
