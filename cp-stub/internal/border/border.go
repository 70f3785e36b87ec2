// Package border draws the plot of `cp-stub border`: how a UPF's session count falls when UEs leave a slice's
// service area. The step cross, in package steps, takes the samples.
package border

import (
	"fmt"
	"strings"
	"time"
)

// A Sample is a UPF's session count some time after the first UE set out.
type Sample struct {
	At       time.Duration
	Sessions uint64
}

// A Series runs until the last session is released. It is never empty.
type Series []Sample

// Took returns the time until the last release.
func (s Series) Took() time.Duration { return s[len(s)-1].At }

// The plot's frame, in pixels.
const left, right, top, bottom = 70.0, 690.0, 50.0, 290.0

// Plot returns an SVG with a line for each way of releasing.
func Plot(prompt, byInactivity Series) string {
	end, most := max(prompt.Took(), byInactivity.Took()), max(prompt[0].Sessions, byInactivity[0].Sessions)
	x := func(at time.Duration) float64 { return left + (right-left)*at.Seconds()/end.Seconds() }
	y := func(sessions uint64) float64 { return bottom - (bottom-top)*float64(sessions)/float64(most) }
	var b strings.Builder
	draw := func(format string, args ...any) { fmt.Fprintf(&b, format+"\n", args...) }
	draw(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 340" font-family="sans-serif" font-size="13" role="img">`)
	draw(`<title>Sessions on the UPF as UEs leave the slice</title><rect width="100%%" height="100%%" fill="white"/>`)
	draw(`<path d="M%g %gV%gH%g" stroke="#222" fill="none"/>`, left, top, bottom, right)
	draw(`<text x="%g" y="330" text-anchor="middle" fill="#555">Seconds since the first UE crossed</text>`, (left+right)/2)
	draw(`<text x="10" y="25" font-weight="bold">Sessions on the UPF</text>`)
	for _, sessions := range []uint64{0, most / 2, most} {
		draw(`<text x="%g" y="%.1f" text-anchor="end">%d</text>`, left-8, y(sessions)+4, sessions)
	}
	for at := time.Duration(0); at <= end; at += (end / 12).Truncate(time.Second) + time.Second {
		draw(`<text x="%.1f" y="%g" text-anchor="middle">%.0f</text>`, x(at), bottom+18, at.Seconds())
	}
	for i, line := range []struct {
		name, colour string
		Series
	}{{"prompt release", "#0072b2", prompt}, {"inactivity timer", "#d55e00", byInactivity}} {
		var points []string
		for _, s := range line.Series {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x(s.At), y(s.Sessions)))
		}
		draw(`<polyline points="%s" stroke="%s" stroke-width="2" fill="none"/>`, strings.Join(points, " "), line.colour)
		draw(`<text x="%d" y="25" fill="%s">%s: %.2f s</text>`, 280+200*i, line.colour, line.name, line.Took().Seconds())
	}
	draw(`</svg>`)
	return b.String()
}
