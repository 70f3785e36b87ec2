package amf

import (
	"context"
	"errors"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// A departure is the old AMF's side of a change of AMF that may yet fail.
type departure struct {
	to      string
	offered []msg.SessionRecord
	notice  msg.Notice
}

// stranded returns the sessions that were withheld from the new AMF, or that it turned down.
func (d *departure) stranded(ue *ueContext) []msg.SessionRecord {
	return slices.DeleteFunc(ue.records(), func(r msg.SessionRecord) bool {
		return slices.ContainsFunc(d.offered, func(o msg.SessionRecord) bool { return o.ID == r.ID }) && !d.notice.Strands(r)
	})
}

// transferContext offers the sessions of a UE that registers elsewhere (TS 23.502 clause 4.2.2.2.2).
func (a *amf) transferContext(ctx context.Context, to string, m msg.UEContextTransferRequest) (response msg.UEContextTransferResponse, err error) {
	err = a.with(m.UE, func(ue *ueContext) error {
		response.MovedTo = ue.movedTo
		if ue.movedTo != "" {
			return nil
		}
		offered, withheld, err := a.checkAsOld(ctx, ue, to, m.Supported)
		if err != nil {
			return err
		}
		ue.departure = &departure{to: to, offered: offered}
		response = msg.UEContextTransferResponse{Sessions: offered, AllLost: offered == nil && withheld != nil}
		if a.topology.SliceCheck == oldDecides {
			return nil
		}
		// These sessions failed the old AMF's own check, so they are stranded whatever the new AMF says.
		return a.strand(ctx, ue, withheld, offered != nil)
	})
	return response, err
}

func (a *amf) updateRegistration(ctx context.Context, to string, m msg.RegistrationStatusUpdate) error {
	return a.with(m.UE, func(ue *ueContext) error {
		if ue.departure != nil {
			ue.departure.notice = m.Notice
		}
		return a.depart(ctx, ue, to)
	})
}

// prepareHandover is the old AMF's part in an N2 handover (TS 23.502 clause 4.9.1.3.2). It releases nothing
// until the UE has arrived, unless no session could follow it.
func (a *amf) prepareHandover(ctx context.Context, source string, m msg.HandoverRequired) (command msg.HandoverCommand, err error) {
	err = a.with(m.UE, func(ue *ueContext) error {
		if ue.gnb == "" {
			return msg.ErrReleased
		}
		if a.topology.IsENB(m.Target) {
			command, err = a.fallBack(ctx, ue, source, m)
			return err
		}
		if slices.Contains(a.config.GNBs, m.Target) { // Only the SMFs' domains differ.
			err := a.prepareUserPlanes(ctx, ue, source, m.Target)
			if err == nil {
				command, err = a.requestHandover(ctx, ue, m.Downlink)
			}
			return err
		}
		found, err := a.discover(ctx, ue, m.Target)
		if err != nil {
			return err
		}
		offered, withheld, err := a.checkAsOld(ctx, ue, found.AMF, found.Supported)
		if err != nil {
			return err
		}
		if offered == nil && withheld != nil {
			return a.refuseHandover(ctx, ue)
		}
		ue.departure = &departure{to: found.AMF, offered: offered}
		created, err := bus.Call(ctx, a.node, found.AMF, msg.CreateUEContextRequest{UE: ue.id, Source: source, Target: m.Target, Sessions: offered, Downlink: m.Downlink})
		if err != nil {
			return err
		}
		if created.Command == nil {
			return a.refuseHandover(ctx, ue)
		}
		ue.departure.notice, command = created.Notice, *created.Command
		return nil
	})
	return command, err
}

// refuseHandover ends a handover in which no session could follow the UE, and releases all its sessions.
func (a *amf) refuseHandover(ctx context.Context, ue *ueContext) error {
	all := ue.records()
	ue.departure = nil
	err := a.strand(ctx, ue, all, false)
	for _, r := range all {
		_, refused := bus.Call(ctx, a.node, ue.gnb, msg.PDUSessionResourceReleaseCommand{Session: r.ID})
		err = errors.Join(err, refused)
	}
	if err = errors.Join(err, bus.Tell(ctx, a.node, ue.id, msg.ConfigurationUpdateCommand{Grant: a.grant(nil)})); err != nil {
		return err
	}
	return msg.ErrNoSlices
}

// cancelHandover points every downlink at the source again, and has the new AMF undo what it prepared.
func (a *amf) cancelHandover(ctx context.Context, source string, m msg.HandoverCancel) error {
	return a.with(m.UE, func(ue *ueContext) error {
		if ue.fallback != nil {
			return a.cancelFallback(ctx, ue)
		}
		if ue.arrival != nil && ue.arrival.from == a.node.Name {
			target := ue.gnb
			return errors.Join(a.revertArrival(ctx, ue, m.Downlinks), bus.Tell(ctx, a.node, target, msg.HandoverCancel{UE: ue.id}))
		}
		if ue.departure == nil {
			return nil
		}
		to := ue.departure.to
		ue.departure = nil
		err := a.restorePaths(ctx, ue.records(), "", source, m.Downlinks)
		return errors.Join(err, bus.TellUntilHeard(ctx, a.node, to, msg.ReleaseUEContext{UE: ue.id}))
	})
}

func (a *amf) handoverDone(ctx context.Context, to string, m msg.N2InfoNotify) error {
	return a.with(m.UE, func(ue *ueContext) error { return a.depart(ctx, ue, to) })
}

// depart lets a UE go to another AMF, and deals with the sessions that stay behind.
func (a *amf) depart(ctx context.Context, ue *ueContext, to string) error {
	if ue.departure == nil || ue.departure.to != to {
		return nil // The UE came back before a repeated notice got through.
	}
	stranded := ue.departure.stranded(ue)
	err := a.strand(ctx, ue, stranded, len(stranded) < len(ue.sessions))
	if len(ue.sessions) > 0 {
		ue.movedTo = to
	}
	ue.departure, ue.gnb = nil, ""
	clear(ue.sessions)
	clear(ue.inactive)
	return err
}
