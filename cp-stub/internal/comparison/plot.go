package comparison

import (
	"fmt"
	"html"
	"strings"
)

// The plot's measures, in pixels.
const (
	panelWidth = 420.0
	margin     = 30.0
	top        = 80.0
	baseline   = 290.0
	height     = 345.0
)

// The colours of the two kinds of handover, which colour-blind readers can tell apart.
var colours = []string{"#d55e00", "#0072b2"}

type canvas struct{ strings.Builder }

func (c *canvas) draw(format string, args ...any) { fmt.Fprintf(&c.Builder, format+"\n", args...) }

func (c *canvas) text(x, y float64, attributes, text string) {
	c.draw(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, attributes, html.EscapeString(text))
}

// Plot returns an SVG with a bar at each median, and a whisker to each 99th percentile.
func Plot(pairs []Pair) string {
	var c canvas
	c.draw(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %.0f %.0f" font-family="sans-serif" font-size="13" role="img">`, 2*panelWidth, height)
	c.draw(`<title>A standard path switch beside hop-on</title><rect width="100%%" height="100%%" fill="white"/>`)
	for i, w := range pairs[0].kinds() {
		x := margin + 120*float64(i)
		c.draw(`<rect x="%.1f" y="12" width="12" height="12" fill="%s"/>`, x, colours[i])
		c.text(x+18, 23, "", w.name)
	}
	c.text(2*panelWidth-margin, 23, `text-anchor="end" fill="#555"`, fmt.Sprintf("Bars: median of %d handovers. Whiskers: 99th percentile.", len(pairs[0].HopOn.Stale)))
	c.panel(0, "Interruption, ms", "%.1f", pairs, func(r Result) Samples { return r.Interruption })
	c.panel(panelWidth, "Packets sent to the old gNB", "%.0f", pairs, func(r Result) Samples { return r.Stale })
	c.draw(`</svg>`)
	return c.String()
}

func (c *canvas) panel(left float64, title, format string, pairs []Pair, samples func(Result) Samples) {
	highest := 1.0
	for _, p := range pairs {
		highest = max(highest, samples(p.Standard).Percentile(99), samples(p.HopOn).Percentile(99))
	}
	y := func(value float64) float64 { return baseline - value/highest*(baseline-top) }
	group := (panelWidth - 2*margin) / float64(len(pairs))
	bar := group * 0.36
	c.text(left+margin, 58, `font-weight="bold"`, title)
	for i, p := range pairs {
		middle := left + margin + group*(float64(i)+0.5)
		for j, w := range p.kinds() {
			x, median, tail := middle+bar*float64(j-1), samples(w.Result).Percentile(50), samples(w.Result).Percentile(99)
			c.draw(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`, x+1, y(median), bar-2, baseline-y(median), colours[j])
			c.draw(`<path d="M%.1f %.1fV%.1fm-4 0h8" stroke="#222" fill="none"/>`, x+bar/2, y(median), y(tail))
			c.text(x+bar/2, y(tail)-5, fmt.Sprintf(`text-anchor="middle" fill="%s"`, colours[j]), fmt.Sprintf(format, median))
		}
		c.text(middle, baseline+18, `text-anchor="middle"`, p.roundTrip())
	}
	c.draw(`<path d="M%.1f %.1fh%.1f" stroke="#222"/>`, left+margin, baseline, panelWidth-2*margin)
	c.text(left+panelWidth/2, baseline+40, `text-anchor="middle" fill="#555"`, "Signalling round trip")
}
