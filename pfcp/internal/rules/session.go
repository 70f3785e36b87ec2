package rules

import (
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// PFCPSMReq-Flags (clause 8.2.31).
const (
	flagDROBU = 1 << iota
	flagSNDEM
	flagQAURR
)

// readSession reads the IEs that belong to no rule.
func (r *Reader) readSession(ies wire.Scanner) {
	var sets Sets
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.CreatePDR, ie.CreateFAR, ie.CreateQER, ie.CreateURR, ie.NodeID, ie.FSEID:
		case ie.PDNType:
			r.checkPDNType(&f)
		case ie.APNDNN:
			r.draft.DNN = r.name(f.Value)
		case ie.SNSSAI:
			r.draft.Session.Slice = readSlice(&f)
		case ie.FQCSID:
			sets.Read(&f)
			r.draft.Sets = sets
		case ie.UserPlaneInactivityTimer:
			r.draft.Inactivity, r.draft.InactivitySet = time.Duration(f.Uint32())*time.Second, true
		default:
			other(&f)
		}
	}
	r.readHopOn(ies)
	// APN/DNN is optional. An SMF that leaves it out has the DNN in the Network Instance towards N6.
	for i := 0; r.draft.DNN == "" && i < len(r.draft.Session.FARs); i++ {
		if f := &r.draft.Session.FARs[i]; f.ToN6() {
			r.draft.DNN = f.NetworkInstance
		}
	}
}

// readSlice reads an S-NSSAI (clause 8.2.176). It only labels metrics, so one that is cut short is
// taken as having no SD.
func readSlice(f *wire.Scanner) session.Slice {
	if len(f.Value) == 0 {
		return session.Slice{}
	}
	slice := session.Slice{SST: f.Uint8(), SD: session.NoSD, Named: true}
	if len(f.Value) >= 3 {
		slice.SD = uint32(f.Uint(3))
	}
	return slice
}

func (r *Reader) checkPDNType(f *wire.Scanner) {
	const nonIP, ethernet = 4, 5 // clause 8.2.79
	if len(f.Value) == 0 {
		return
	}
	if kind := f.Uint8() & 7; kind == nonIP || kind == ethernet {
		if pdrs := r.draft.Session.PDRs; len(pdrs) > 0 {
			r.d.Rule = wire.NewRule(session.KindPDR, uint32(pdrs[0].ID))
		}
		f.Unsupported("an Ethernet or non-IP session")
	}
}

// readQueries reads what only a Session Modification Request can ask.
func (r *Reader) readQueries(ies wire.Scanner) {
	meters := r.draft.Meters
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.QueryURR:
			// A URR that the request removes answers with its final report, and one that
			// does not exist has nothing to report.
			if i := meters.Index(r.id(f.Group(), session.KindURR)); i >= 0 {
				meters[i].Query()
			}
			r.d.Rule, r.draft.Asks = wire.Rule{}, true
		case ie.QueryURRReference:
			r.draft.Query.Reference, r.draft.Query.Given = f.Uint32(), true
		case ie.PFCPSMReqFlags:
			flags := f.Uint8()
			r.draft.DropBuffered = flags&flagDROBU != 0
			for i := 0; flags&flagQAURR != 0 && i < len(meters); i++ {
				meters[i].Query()
				r.draft.Asks = true
			}
		}
	}
}
