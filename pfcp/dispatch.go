package pfcp

import (
	"errors"
	"net/netip"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/journal"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/wire"
)

// A request is what is needed to answer one, now or later.
type request struct {
	transport.Exchange
	remote uint64 // the SMF's SEID, once it is known
}

// handlers carry out a request and answer it, or else return why not.
var handlers = map[uint8]func(*Agent, *request, wire.Message) *wire.Refusal{
	message.MsgTypePFDManagementRequest:        (*Agent).managePFDs,
	message.MsgTypeAssociationSetupRequest:     (*Agent).setUpAssociation,
	message.MsgTypeAssociationUpdateRequest:    (*Agent).updateAssociation,
	message.MsgTypeAssociationReleaseRequest:   (*Agent).releaseAssociation,
	message.MsgTypeSessionSetDeletionRequest:   (*Agent).deleteSets,
	message.MsgTypeSessionEstablishmentRequest: (*Agent).establish,
	message.MsgTypeSessionModificationRequest:  (*Agent).modify,
	message.MsgTypeSessionDeletionRequest:      (*Agent).delete,
}

func (a *Agent) receive(d datagram) {
	if !a.cfg.allows(d.from.Addr()) {
		a.metrics.discarded.WithLabelValues("not_allowed").Inc()
		a.faults.Warn().Stringer("peer", d.from).Msg("Discarded a datagram on N4; if it is from an SMF, add that to --allow-smf")
		return
	}
	for rest := d.payload; ; {
		m, more, err := wire.Parse(rest)
		if err != nil {
			a.malformed(m, d.from, err)
			return
		}
		a.dispatch(m, d.from)
		rest = more
		if len(rest) == 0 {
			return
		}
	}
}

// malformed follows clauses 7.6.2 and 7.6.3.
func (a *Agent) malformed(m wire.Message, from netip.AddrPort, err error) {
	switch {
	case errors.Is(err, wire.ErrLength) && handlers[m.Type] != nil:
		a.refuse(request{Exchange: transport.ExchangeOf(m, from)}, wire.Refuse(wire.InvalidLength, "%v", err))
		return
	case errors.Is(err, wire.ErrVersion) && m.Type != message.MsgTypeVersionNotSupportedResponse:
		a.sending.add(wire.Message{Type: message.MsgTypeVersionNotSupportedResponse, Sequence: m.Sequence}.Append(nil), from, false)
	}
	a.metrics.discarded.WithLabelValues("malformed").Inc()
	a.faults.Warn().Stringer("peer", from).Err(err).Msg("Discarded a datagram on N4")
}

// dispatch recovers from no panic. One could leave a request half applied, and refused all the same,
// whereas the next run finds each request in the journal whole or not at all.
func (a *Agent) dispatch(m wire.Message, from netip.AddrPort) {
	a.metrics.received.count(m.Type)
	r := request{Exchange: transport.ExchangeOf(m, from)}
	smf := a.addresses.at(from)
	if smf != nil {
		a.heard(smf)
	}
	switch {
	case a.hidesFrom(m.Type):
	case m.Type == message.MsgTypeHeartbeatRequest:
		a.heartbeat(r, m)
	case handlers[m.Type] == nil:
		if !a.endpoint.Deliver(m, from, a.peerAt(from)) {
			a.metrics.discarded.WithLabelValues("unexpected").Inc()
		}
	case smf == nil && a.identifySender(r, m):
	default:
		a.serveRequest(r, m)
	}
}

// serveRequest carries out a request, unless it is a repeat.
func (a *Agent) serveRequest(r request, m wire.Message) {
	if a.endpoint.Repeated(a.peerAt(r.From()), r.Exchange) {
		return
	}
	if refusal := handlers[m.Type](a, &r, m); refusal != nil {
		a.refuse(r, refusal)
	}
}

// decode starts on a request's IEs. Its faults gather in a.decoder.
func (a *Agent) decode(m wire.Message) wire.Scanner {
	a.decoder = wire.Decoder{}
	return a.decoder.Scan(m.Body)
}

// compose returns an empty message body, which is valid until the next is composed.
func (a *Agent) compose() *wire.Builder {
	a.scratch = a.scratch[:0]
	return &a.scratch
}

// response starts a response with the IEs that it must have whatever the cause.
func (a *Agent) response(r request, cause wire.Cause) *wire.Builder {
	b := a.compose()
	if r.Type != message.MsgTypeSessionModificationRequest && r.Type != message.MsgTypeSessionDeletionRequest {
		b.Bytes(ie.NodeID, a.nodeID...)
	}
	b.Cause(cause)
	if r.Type == message.MsgTypeAssociationSetupRequest {
		a.describe(b)
	}
	return b
}

// answer sends an acceptance, which the journal keeps for a repeat of the request after a restart.
func (a *Agent) answer(r request, body *wire.Builder) {
	n := cachedResponse{exchange: r.Exchange, at: clock.Now(), answer: a.endpoint.Answer(a.peerAt(r.From()), r.Exchange, r.remote, *body)}
	if smf := a.addresses.at(r.From()); smf != nil {
		n.association = smf.born
		a.acceptedFrom(smf, r.From().Addr())
	}
	a.batch.Put(journal.Key{Kind: journal.Response}, n.code)
}

func (a *Agent) refuse(r request, refusal *wire.Refusal) {
	a.metrics.refusals.WithLabelValues(refusal.Cause.Name()).Inc()
	a.refusals.Warn().Stringer("peer", r.From()).Str("request", wire.TypeName(r.Type)).Uint64("cp_seid", r.remote).
		Str("cause", refusal.Cause.Name()).Err(refusal).Msg("Refused a request")
	b := a.response(r, refusal.Cause)
	if r.Type < message.MsgTypeAssociationSetupRequest || r.Type > message.MsgTypeAssociationReleaseRequest {
		b.Blame(refusal) // association responses have no IEs for it
	}
	a.endpoint.Answer(a.peerAt(r.From()), r.Exchange, r.remote, *b)
}

// ask sends a request of the UPF's own. done gets nil if it is never answered.
func (a *Agent) ask(to *transport.Peer, m wire.Message, done func(*wire.Message)) *transport.Request {
	return a.endpoint.Request(to, m, func(response *wire.Message) {
		if response == nil {
			a.metrics.timeouts.Inc()
		}
		done(response)
	})
}

func (a *Agent) managePFDs(*request, wire.Message) *wire.Refusal {
	return wire.Refuse(wire.ServiceNotSupported, "application detection is not supported; use SDF filters")
}
