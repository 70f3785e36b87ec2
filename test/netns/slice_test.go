package netns_test

import (
	"fmt"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

func TestSessionsTrafficAndReleasesAreCountedBySlice(t *testing.T) {
	b := newBed(t)
	plain, video, sensor := b.attach(), b.plan().establish(ie.NewSNSSAI(1, 10)), b.plan().establish(ie.NewSNSSAI(3, 0xffffff))
	plain.exchange(1, 2)
	video.exchange(3, 4)
	sensor.exchange(5, 6)
	video.setDownlink(smfclient.Buffer)
	b.n6.send(video.down())
	await(t, "a packet to be held", func() int { return b.sessions()[1].Traffic.Buffered }, 1)
	equal(t, "slice", b.sessions()[1].Slice, "1-00000a")
	before := b.metrics()

	_, err := video.session.Delete(t.Context(), ie.NewVendorSpecificIE(32777, 32473, []byte{1}))
	check(t, err)
	plain.release()
	b.awaitLog(`"slice":"1-00000a","reason":"moved_out_of_slice_service_area"`)
	for name, want := range map[string]int{
		`hopon_slice_forwarded_packets_total{direction="uplink",slice="none"}`:                  1,
		`hopon_slice_forwarded_packets_total{direction="downlink",slice="1-00000a"}`:            4,
		`hopon_slice_forwarded_bytes_total{direction="uplink",slice="3"}`:                       5 * len(sensor.up()),
		`hopon_forwarded_packets_total{direction="downlink"}`:                                   12,
		`hopon_slice_releases_total{reason="moved_out_of_slice_service_area",slice="1-00000a"}`: 1,
		`hopon_slice_releases_total{reason="unstated",slice="none"}`:                            1,
		`hopon_slice_sessions{slice="1-00000a"}`:                                                0,
		`hopon_slice_sessions{slice="3"}`:                                                       1,
		"hopon_teids":                                                                           before["hopon_teids"] - 2,
		"hopon_ue_prefixes":                                                                     before["hopon_ue_prefixes"] / 3,
		"hopon_buffered_bytes":                                                                  0,
	} {
		b.awaitMetric(name, want)
	}
}

func TestSliceLabelsAreBounded(t *testing.T) {
	b := newBed(t)
	for sd := range uint32(70) {
		b.plan().establish(ie.NewSNSSAI(1, sd)).exchange(1, 0)
	}
	for slice, want := range map[string]int{"1-00003e": 1, "1-00003f": 0, "other": 7} {
		b.awaitMetric(fmt.Sprintf("hopon_slice_sessions{slice=%q}", slice), want)
		b.awaitMetric(fmt.Sprintf(`hopon_slice_forwarded_packets_total{direction="uplink",slice=%q}`, slice), want)
	}
}
