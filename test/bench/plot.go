package main

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
)

// A plot has nanoseconds against sessions, both on logarithmic axes.
type plot []curve

type curve struct {
	name   string
	points [][2]float64
}

func (p *plot) add(name string, sessions int, nanoseconds float64) {
	i := slices.IndexFunc(*p, func(c curve) bool { return c.name == name })
	if i < 0 {
		i, *p = len(*p), append(*p, curve{name: name})
	}
	(*p)[i].points = append((*p)[i].points, [2]float64{float64(sessions), max(nanoseconds, 1)})
}

func (p plot) write(path string) error {
	x := func(sessions float64) float64 { return 70 + 80*math.Log10(sessions) }
	y := func(nanoseconds float64) float64 { return 300 - 115*math.Log10(nanoseconds/5) }
	var svg strings.Builder
	put := func(format string, values ...any) { _, _ = fmt.Fprintf(&svg, format+"\n", values...) }
	put(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 600 350" font-family="sans-serif" font-size="12">`)
	put(`<rect width="600" height="350" fill="white"/>`)
	for _, ns := range []float64{5, 10, 20, 50, 100, 200, 500, 1000} {
		put(`<path d="M70 %.0fH550" stroke="#ddd"/><text x="62" y="%.0f" text-anchor="end">%v ns</text>`, y(ns), y(ns)+4, ns)
	}
	for sessions := 1; sessions <= maxSessions; sessions *= 10 {
		put(`<text x="%.0f" y="318" text-anchor="middle">%d</text>`, x(float64(sessions)), sessions)
	}
	put(`<text x="310" y="340" text-anchor="middle">sessions, visited at random</text>`)
	for i, c := range p {
		colour, dashes, points := "#c44", "none", ""
		if strings.HasPrefix(c.name, "Hopon") {
			colour = "#26a"
		}
		if strings.HasSuffix(c.name, "downlink") {
			dashes = "5 3"
		}
		for _, point := range c.points {
			points += fmt.Sprintf("%.0f,%.0f ", x(point[0]), y(point[1]))
		}
		style := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2" stroke-dasharray="%s"`, colour, dashes)
		put(`<polyline points="%s" %s/>`, strings.TrimSpace(points), style)
		put(`<path d="M85 %dh24" %s/><text x="115" y="%d">%s</text>`, 14+16*i, style, 18+16*i, c.name)
	}
	put(`</svg>`)
	return os.WriteFile(path, []byte(svg.String()), 0o644)
}
