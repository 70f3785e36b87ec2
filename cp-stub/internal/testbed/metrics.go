package testbed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"hopon/internal/lab"
)

// metricsAt is on the loopback of each UPF's own namespace.
var metricsAt = netip.MustParseAddrPort("127.0.0.1:9090")

// maxMetrics bounds the text of one scrape.
const maxMetrics = 4 << 20

// Metrics are a UPF's samples, by name and labels as Prometheus writes them.
type Metrics map[string]uint64

// Sum adds up a metric over its labels.
func (m Metrics) Sum(name string) (sum uint64) {
	for series, value := range m {
		if strings.HasPrefix(series, name+"{") {
			sum += value
		}
	}
	return sum
}

// Dropped returns the packets dropped for any reason.
func (m Metrics) Dropped() uint64 { return m.Sum("hopon_dropped_packets_total") }

func newScraper(host *lab.Host) *http.Client {
	return &http.Client{Transport: &http.Transport{
		DisableCompression: true,
		DialContext:        func(ctx context.Context, _, _ string) (net.Conn, error) { return host.DialTCP(ctx, metricsAt) },
	}}
}

// Metrics scrapes one of the lab's UPFs.
func (t *Testbed) Metrics(ctx context.Context, upf string) (Metrics, error) {
	if t.scrapers[upf] == nil {
		return nil, errors.New("a UPF's metrics can be read only in cp-stub's own lab: remove this check")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+metricsAt.String()+"/metrics", nil)
	if err != nil {
		return nil, err
	}
	response, err := t.scrapers[upf].Do(request)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(response.Body, maxMetrics))
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answered %s for its metrics: its log should say why", upf, response.Status)
	}
	metrics := Metrics{}
	for line := range strings.Lines(string(text)) {
		series, number, _ := strings.Cut(strings.TrimSpace(line), " ")
		if value, err := strconv.ParseFloat(number, 64); err == nil {
			metrics[series] = uint64(value)
		}
	}
	return metrics, errors.Join(err, response.Body.Close())
}

// Resident returns the octets of memory that one of the lab's UPFs has in use, its mapped rules included.
func (t *Testbed) Resident(upf string) (uint64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", t.upfs[upf].PID()))
	var size, pages uint64
	if err == nil {
		_, err = fmt.Sscan(string(statm), &size, &pages)
	}
	return pages * uint64(os.Getpagesize()), err
}

// Log returns what one of the lab's UPFs has printed.
func (t *Testbed) Log(upf string) string { return t.upfs[upf].Output() }
