package usage

import (
	"time"

	"hopon/internal/codec"
	"hopon/internal/session"
)

// Code visits the meters, for the journal.
func (ms *Meters) Code(c *codec.Codec) { codec.List(c, ms, (*Meter).code) }

func (m *Meter) code(c *codec.Codec) {
	m.threshold.Code(c)
	codec.Ints(c, &m.triggers, &m.due)
	codec.Ints(c, &m.period, &m.timeThreshold, &m.inactivity)
	codec.Ints(c, &m.method, &m.information)
	codec.Optional(c, &m.credit, (*credit).code)
	codec.Ints(c, &m.ID, &m.sequence)
	c.Bools(&m.flowing)
	if c.Has(m.counted != counts{} || m.reported != counts{} || m.thresholdFrom != session.Volume{} || m.dropped != session.Count{}) {
		m.counted.code(c)
		m.reported.code(c)
		m.thresholdFrom.Code(c)
		m.dropped.Code(c)
	}
	codec.Ints(c, &m.stopped)
	codec.Ints(c, &m.timed, &m.timeReported, &m.timeThresholdFrom)
	codec.Ints(c, &m.periodEnd, &m.timedTo, &m.active, &m.start, &m.first)
	c.Require(m.periodEnd == 0 || m.period != 0)
	// Version 1 did not keep the Time Quota as it was given. What was left of it at the last report is the nearest.
	if !c.Since(2) && m.credit != nil && m.credit.timeEnd > m.timeReported {
		m.credit.timeQuota = seconds((m.credit.timeEnd - m.timeReported) / time.Second)
	}
}

func (n *counts) code(c *codec.Codec) {
	n.uplink.Code(c)
	n.downlink.Code(c)
}

func (r *credit) code(c *codec.Codec) {
	codec.Ints(c, &r.granted, &r.spent, &r.next.given)
	r.quotaEnd.Code(c)
	codec.Ints(c, &r.timeEnd)
	codec.Ints(c, &r.holding, &r.next.timeThreshold, &r.next.timeQuota)
	codec.Ints(c, &r.heldSince, &r.validUntil, &r.monitoring)
	r.dropThreshold.Code(c)
	r.dropsFrom.Code(c)
	codec.List(c, &r.links, codec.Int)
	r.next.threshold.Code(c)
	r.next.quota.Code(c)
	c.Bools(&r.next.quota.zero)
	CodeReports(c, &r.before)
	if c.Since(2) {
		codec.Ints(c, &r.timeQuota, &r.validity)
	}
}

// CodeReports visits reports, for the journal.
func CodeReports(c *codec.Codec, reports *[]Report) {
	codec.List(c, reports, func(r *Report, c *codec.Codec) {
		codec.Ints(c, &r.urr, &r.sequence, &r.query.Reference)
		codec.Ints(c, &r.trigger)
		codec.Ints(c, &r.duration)
		r.counts.code(c)
		codec.Ints(c, &r.start, &r.end, &r.first, &r.last)
		c.Bools(&r.query.Given, &r.short)
		codec.Ints(c, &r.method, &r.information)
	})
}

// Progress returns how far each URR had come, for a datapath that has restarted.
func (ms Meters) Progress() []session.Progress {
	all := make([]session.Progress, len(ms))
	for i := range ms {
		all[i] = session.Progress{URR: ms[i].ID, Limits: ms[i].Limits(), Uplink: ms[i].counted.uplink, Downlink: ms[i].counted.downlink}
	}
	return all
}
