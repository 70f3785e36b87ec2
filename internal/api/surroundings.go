package api

import (
	"fmt"
	"net/netip"
	"slices"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// surroundings are what is known of a watched session besides its own rules and counts.
type surroundings struct {
	ue            netip.Addr       // that the findings speak of; not valid if the session has none
	before, after observe.Datapath // at the watch's start and end
	unsolicited   uint64           // packets for any UE that the NAT dropped meanwhile
	// host asks the doctor, the first time that it is called. That reads all routes and firewall rules.
	host func() observe.HostFaults
}

// dropped counts all sessions' drops for a reason during the watch.
func (s *surroundings) dropped(reason string) uint64 {
	return growth(s.before.Drops[reason], s.after.Drops[reason])
}

// blameHost puts the doctor's causes and remedies in place of a finding's guess, if it has any.
func (f *Finding) blameHost(faults []observe.HostFault) (blamed bool) {
	var remedies phrase
	for _, fault := range faults {
		f.Detail += "; " + fault.Cause
		remedies.add(!slices.Contains(remedies, fault.Remedy), "%s", fault.Remedy)
	}
	if remedies != nil {
		f.Remedy = joined(remedies, "; then ")
	}
	return remedies != nil
}

// explainRoute is for uplink to N6 that has no route, or one by the wrong port. A UE's routes need not be the
// host's own, so a plain `ip route get` may succeed where its packets do not.
func (s *surroundings) explainRoute(f *Finding, network *observe.Network) {
	if network == nil || !s.ue.IsValid() {
		return
	}
	version, hasDefault := "-4", network.DefaultRoute4
	if s.ue.Is6() {
		version, hasDefault = "-6", network.DefaultRoute6
	}
	place := fmt.Sprint("table ", network.Table)
	if network.Interface != "" {
		place = fmt.Sprintf("dev %s metric 2000", network.Interface)
	}
	switch {
	case network.Name == "" && f.blameHost(s.host().Route):
	case network.Name != "" && !hasDefault:
		f.Detail += fmt.Sprintf("; its Network Instance %q has no default route, and takes none of the host's others", network.Name)
		f.Remedy = fmt.Sprintf("give it a route to the destination, as by `ip %s route add default via GATEWAY %s`", version, place)
	default:
		f.Remedy = fmt.Sprintf("%s; `ip route get DESTINATION from %v iif %s` shows the UE's route", reasons[f.Outcome].remedy, s.ue, network.Veth)
	}
}

const (
	noSuchUE       = "a packet for an address of a --ue-pool that no session has, such as the pool's gateway address, is dropped"
	noSuchUERemedy = "if the UE sends to the pool's gateway address, have it try one beyond the UPF, or add that address to the host and give it to --allow-local"
)

// noReplies is for uplink that leaves, with no downlink.
func (w *watch) noReplies() Finding {
	f := Finding{Direction: Downlink, Outcome: "no_replies", Detail: "uplink is forwarded, and nothing comes back"}
	for _, p := range w.pdrsOf(Uplink) {
		if counted := w.now.PDRs[p.ID]; counted.Peer != nil && counted.Forwarded.Packets > 0 && w.now.Rules.FAR(p.FAR).Destination != session.CPFunction {
			f.Remedy = fmt.Sprintf("the uplink goes on in a tunnel, so ask the UPF at %v", counted.Peer.Address)
			return f
		}
	}
	if f.blameHost(w.host().Transit) {
		if w.maySendToNoSuchUE() {
			f.Detail += w.possiblyNoSuchUE()
			f.Remedy += "; also, " + noSuchUERemedy
		}
		return f
	}
	f.Detail += w.possiblyNoSuchUE()
	f.Remedy = w.returnPathRemedy()
	w.addUnsolicited(&f)
	if w.maySendToNoSuchUE() {
		f.Remedy = noSuchUERemedy + "; if it sends elsewhere, " + f.Remedy
	}
	return f
}

// maySendToNoSuchUE reports whether the UPF's no_session drops can account for most of the uplink.
// Uplink for a pool is counted as forwarded before it is found to have no session to go to, so that
// drop is no session's. Other traffic only adds to the count, which can therefore rule this cause
// out and never prove it. Half is enough, since packets may be under way at the last reading.
func (w *watch) maySendToNoSuchUE() bool {
	return 2*w.dropped("no_session") >= w.ways[Uplink].Forwarded
}

// returnPathRemedy is for uplink that has left a host on which the doctor finds no fault.
func (s *surroundings) returnPathRemedy() (remedy string) {
	pool := netip.PrefixFrom(s.ue, s.ue.BitLen())
	if i := slices.IndexFunc(s.after.Pools, pool.Overlaps); i >= 0 {
		pool = s.after.Pools[i]
	}
	remedy = fmt.Sprintf("the data network must route %v to this host's N6 address and allow it as a source; or give --nat", pool)
	if s.after.NAT || s.host().Translated {
		remedy = "the uplink leaves with the host's address, so check that the host itself reaches the destination"
	}
	if s.after.RoutesBetweenUEs {
		remedy += "; if it sends to another UE, --ue-to-ue route leaves that to the router on N6, or in kernel N6 mode to this host's firewall"
	}
	return remedy
}

// addUnsolicited tells of downlink that the NAT has dropped. That never reaches XDP, so it is no session's.
func (s *surroundings) addUnsolicited(f *Finding) {
	if s.unsolicited == 0 {
		return
	}
	f.Detail += fmt.Sprintf("; meanwhile the host dropped %d packets for UEs that were no replies, which may be this UE's", s.unsolicited)
	f.Remedy = "behind --nat only replies reach a UE: to call one from the data network, add a DNAT rule, or leave out --nat and route the pool; otherwise " + f.Remedy
}

// possiblyNoSuchUE tells of drops that may as well be of downlink for UEs that have left.
func (s *surroundings) possiblyNoSuchUE() string {
	lost := s.dropped("no_session")
	if lost == 0 {
		return ""
	}
	return fmt.Sprintf("; meanwhile the UPF dropped %d as no_session, which may be this UE's: %s", lost, noSuchUE)
}

// noAdvertisement is for a UE whose Router Solicitations go to the SMF and are not answered.
func (w *watch) noAdvertisement() Finding {
	smf, local := "the SMF", "the N4 address"
	for _, p := range w.now.Rules.PDRs {
		if far := w.now.Rules.FAR(p.FAR); far.Destination == session.CPFunction && far.Tunnel.IsValid() {
			smf = addressOf(far.Tunnel).String()
		}
		if p.Source == session.CPFunction && p.Local.IsValid() {
			local = addressOf(p.Local).String()
		}
	}
	f := Finding{
		Direction: Downlink, Outcome: "no_advertisement",
		Detail: "the UE's Router Solicitations go to the SMF, and no Router Advertisement comes back, so the UE forms no IPv6 address",
		Remedy: fmt.Sprintf("open UDP port 2152 between %s and %s, both ways, and see that the SMF listens for GTP-U there", smf, local),
	}
	f.blameHost(w.host().CP)
	return f
}
