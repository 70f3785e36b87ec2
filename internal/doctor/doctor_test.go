package doctor

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"hopon/datapath"
	"hopon/internal/lab/labtest"
	"hopon/pfcp"
)

func TestPreflightRefusesOnlyWhatCannotComeLater(t *testing.T) {
	l := labtest.New(t)
	h := labtest.Host(t, l, "upf")
	pins, err := l.BPFFS()
	labtest.Check(t, err)
	var log strings.Builder
	cfg := Config{Datapath: datapath.DefaultConfig(), N4: pfcp.DefaultConfig()}
	cfg.Datapath.N3, cfg.Datapath.N6, cfg.Datapath.PinDir, cfg.Datapath.Log = []string{"late3"}, []string{"late6"}, pins, zerolog.New(&log)
	cfg.N4.Addr, cfg.N4.Associate = netip.MustParseAddrPort("127.0.0.1:8805"), []netip.AddrPort{netip.MustParseAddrPort("10.4.0.2:8805")}
	preflight := func() error { return Preflight(cfg) }

	labtest.Check(t, h.Do(preflight))
	if strings.Count(log.String(), "\n") != 1 || !strings.Contains(log.String(), "no route to the SMF 10.4.0.2") {
		t.Errorf("want one warning, of the route to the SMF, got:\n%s", &log)
	}
	cfg.Datapath.PinDir = t.TempDir()
	if err := h.Do(preflight); err == nil || !strings.Contains(err.Error(), "is not in a bpffs: `mkdir -p ") {
		t.Errorf("want a refusal with its remedy, got %v", err)
	}
}
