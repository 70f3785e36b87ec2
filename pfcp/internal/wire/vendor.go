package wire

import "encoding/binary"

// The vendor-specific IEs (clause 8.1.1) of docs/hop-on.md, and the Release Reason.
const (
	HopOnFeatures       = 32769
	CreateCandidate     = 32770
	CandidateID         = 32771
	RemoveCandidate     = 32772
	CreatedCandidate    = 32773
	HopReport           = 32774
	PreviousCandidateID = 32775
	HopTrigger          = 32776
	ReleaseReason       = 32777
	HopSequence         = 32778
	ServiceType         = 32779
	JoinService         = 32780
	LocationLifetime    = 32781
)

// A Vendor is an Enterprise ID.
type Vendor uint16

// Open starts one of the vendor's IEs, as Builder.Open does.
func (v Vendor) Open(b *Builder, kind uint16) int {
	start := b.Open(kind)
	b.Put(2, uint64(v))
	return start
}

// Uint adds one of the vendor's IEs that is a number of n octets.
func (v Vendor) Uint(b *Builder, kind uint16, n int, value uint64) {
	start := v.Open(b, kind)
	b.Put(n, value)
	b.Close(start)
}

// Owns reports whether the present IE is the vendor's, and if so reads past the Enterprise ID.
func (v Vendor) Owns(s *Scanner) bool {
	const firstVendorType = 32768
	if s.Type < firstVendorType || len(s.Value) < 2 || Vendor(binary.BigEndian.Uint16(s.Value)) != v {
		return false
	}
	s.Value = s.Value[2:]
	return true
}

// Find is Scanner.Find for one of the vendor's IEs.
func (v Vendor) Find(s Scanner, kind uint16) (Scanner, bool) {
	for s.Next() {
		if s.Type == kind && v.Owns(&s) {
			return s, true
		}
	}
	return s.d.Scan(nil), false
}
