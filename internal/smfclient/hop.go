package smfclient

import (
	"encoding/binary"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
)

// An Enterprise is the ID under which the hop-on IEs are written and read.
type Enterprise uint16

// DefaultEnterprise is the number that RFC 5612 reserves for documentation.
const DefaultEnterprise Enterprise = 32473

// The types of the hop-on IEs.
const (
	ieHopFeatures      = 32769
	ieCreateCandidate  = 32770
	ieCandidateID      = 32771
	ieRemoveCandidate  = 32772
	ieCreatedCandidate = 32773
	ieHopReport        = 32774
	ieHopTrigger       = 32776
	ieHopSequence      = 32778
	ieServiceType      = 32779
	ieJoinService      = 32780
	ieLocationLifetime = 32781
)

// HopFeatures are the kinds of hop-on that a UPF announces.
type HopFeatures uint8

// The features, which may be combined.
const (
	Candidates HopFeatures = 1 << iota
	SharedTunnels
	Sessionless
)

// A ServiceType says how a service's tunnels are used.
type ServiceType uint8

// The service types.
const (
	SharedService ServiceType = 1 + iota
	SessionlessService
)

// A Candidate is a tunnel to an access node, ready before the UE is there.
type Candidate struct {
	ID       uint16
	Downlink Tunnel // the access node's end
	Uplink   Tunnel // the UPF's end, which it chooses if this is zero
}

// A HopReport says that a packet has made a candidate active.
type HopReport struct {
	Sequence  uint32
	Candidate uint16
	ByDummy   bool
}

// A HopContent is what one message says about hop-on.
type HopContent struct {
	Features        HopFeatures
	Create, Created []Candidate
	Remove          []uint16
	Reports         []HopReport
	Service         ServiceType
	Joins, Leaves   bool
}

func (e Enterprise) value(kind uint16, value ...byte) *ie.IE {
	return ie.NewVendorSpecificIE(kind, uint16(e), value)
}

func (e Enterprise) candidateID(id uint16) *ie.IE {
	return e.value(ieCandidateID, binary.BigEndian.AppendUint16(nil, id)...)
}

// CreateCandidate returns the Create Candidate IE.
func (e Enterprise) CreateCandidate(c Candidate) *ie.IE {
	return ie.NewVendorSpecificGroupedIE(ieCreateCandidate, uint16(e), e.candidateID(c.ID), c.Downlink.OuterHeaderCreation(), PDR{Tunnel: c.Uplink}.fteid())
}

// RemoveCandidate returns the Remove Candidate IE.
func (e Enterprise) RemoveCandidate(id uint16) *ie.IE {
	return ie.NewVendorSpecificGroupedIE(ieRemoveCandidate, uint16(e), e.candidateID(id))
}

// Service returns the Service Type IE, which makes a new session a service.
func (e Enterprise) Service(kind ServiceType) *ie.IE { return e.value(ieServiceType, byte(kind)) }

// JoinService returns the Join Service IE for the UPF's SEID of a service. Zero leaves the service.
func (e Enterprise) JoinService(seid uint64) *ie.IE {
	return e.value(ieJoinService, binary.BigEndian.AppendUint64(nil, seid)...)
}

// LocationLifetime returns the Location Lifetime IE, which counts whole seconds.
func (e Enterprise) LocationLifetime(d time.Duration) *ie.IE {
	return e.value(ieLocationLifetime, binary.BigEndian.AppendUint32(nil, uint32(d/time.Second))...)
}

// Read returns a message's hop-on IEs, and skips those of other enterprises.
func (e Enterprise) Read(m Message) (c HopContent) {
	const dummyTrigger = 2
	for _, i := range m.IEs {
		if i == nil || i.EnterpriseID != uint16(e) {
			continue
		}
		self := Message{IEs: []*ie.IE{i}}
		switch i.Type {
		case ieHopFeatures:
			c.Features = HopFeatures(self.Number(i.Type))
		case ieServiceType:
			c.Service = ServiceType(self.Number(i.Type))
		case ieJoinService:
			c.Joins, c.Leaves = self.Number(i.Type) != 0, self.Number(i.Type) == 0
		case ieCreateCandidate:
			c.Create = append(c.Create, vendorGroup(i).candidate())
		case ieCreatedCandidate:
			c.Created = append(c.Created, vendorGroup(i).candidate())
		case ieRemoveCandidate:
			c.Remove = append(c.Remove, vendorGroup(i).candidate().ID)
		case ieHopReport:
			g := vendorGroup(i)
			c.Reports = append(c.Reports, HopReport{uint32(g.Number(ieHopSequence)), g.candidate().ID, g.Number(ieHopTrigger) == dummyTrigger})
		}
	}
	return c
}

// vendorGroup returns a vendor IE's contents, or nothing if they are malformed.
func vendorGroup(i *ie.IE) (group Message) {
	defer func() { _ = recover() }() // go-pfcp panics on some wrong length fields.
	group.IEs, _ = i.ValueAsGrouped()
	return group
}

func (m Message) candidate() Candidate {
	return Candidate{ID: uint16(m.Number(ieCandidateID)), Downlink: m.Destination(), Uplink: m.fteid()}
}
