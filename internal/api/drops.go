package api

import (
	"cmp"
	"context"
	"slices"
)

// Drops has every reason, the most frequent first.
type Drops struct {
	Drops []Drop `json:"drops"`
}

// A Drop counts the packets dropped for one reason since the process started.
type Drop struct {
	Reason  string `json:"reason"`
	Packets uint64 `json:"packets"`
	Meaning string `json:"meaning"`
	Remedy  string `json:"remedy"`
}

// reasons explains the labels of bpf/drops.h.
var reasons = map[string]struct{ meaning, remedy string }{
	"malformed":             {"a header is broken", "look at the sender with `upf capture`"},
	"unsupported_extension": {"an unknown GTP-U extension header must be understood", "turn it off in the sender"},
	"unknown_teid":          {"no session has the TEID", "check whether the gNB missed a release, or the UPF started empty"},
	"no_session":            {"no session has the UE's address", "nothing, if the UE has left; otherwise see the SMF's log"},
	"no_pdr":                {"no PDR of the session matches", "compare the traffic with the filters in `upf rules`, and mend the SMF's policy"},
	"wrong_ue_address":      {"the UE's address in the packet is not the session's", "check the UE's address, or give the session a framed route"},
	"far_drop":              {"the FAR says to drop", "change the SMF's policy, if that is not meant"},
	"no_tunnel":             {"the FAR has no tunnel yet", "check that the gNB has answered the SMF with its F-TEID"},
	"gate_closed":           {"a QER's gate is closed", "have the SMF or the PCF open it"},
	"rate_limit":            {"a QER's rate is exceeded", "raise the MBR in the subscription or the policy"},
	"quota":                 {"a URR's quota is used up", "have the SMF grant more: check the subscriber's credit"},
	"ttl_expired":           {"the TTL has run out", "look for a routing loop, unless this is a traceroute"},
	"too_big":               {"the packet exceeds the MTU and may not be fragmented", "raise the MTU of N6, or lower the UE's"},
	"no_route":              {"the host has no route to the destination or the peer", "add one"},
	"local_destination":     {"a UE sends to the UPF's own host", "give --allow-local that address, if UEs may reach it"},
	"wrong_interface":       {"the way in or out is by a port that is not meant for it", "check the host's routes against --n3, --n9, --n6 and --network-instance"},
	"buffer_full":           {"the buffer is full", "check that paging works, or raise --buffer-packets and --buffer-bytes"},
	"buffer_discarded":      {"the SMF had the buffer emptied, or deleted the session", "check that paging reaches the UE"},
	"slow_path_full":        {"more needs the agent than it can take", "raise the MTU of N3, so that less is fragmented"},
	"send_failed":           {"the kernel would not send for the agent", "see the log, and the host's firewall"},
	"no_headroom":           {"the driver leaves no room for the outer header", "give --xdp-mode fallback"},
	"internal":              {"the UPF has a fault", "report it, with `upf rules` and `upf capture`"},
	"hop_refused":           {"an inactive candidate is used by another node or UE", "check the candidate's address in `upf rules`"},
	"no_neighbour":          {"the next hop does not answer ARP or Neighbor Solicitations", "check the gateway's address, the link and its VLAN, and see `ip neigh`"},
	"tunnel_loop":           {"tunnels lead back into this UPF again and again", "mend the FARs' tunnels in the SMF"},
	"n4_network":            {"a UE sends to a host on the N4 network", "give --ue-to-n4 that address, if UEs may reach it"},
	"ue_to_ue":              {"a UE sends to another, or to any address of a pool, and --ue-to-ue is drop", "give --ue-to-ue direct or route, if UEs may reach each other"},
	"no_first_fragment":     {"the first fragment of the datagram did not come", "look for loss before the UPF, or have the sender keep within the MTU"},
}

func (s Source) drops(context.Context, *struct{}) (all Drops, _ error) {
	for reason, packets := range s.Datapath.Status().Drops {
		all.Drops = append(all.Drops, Drop{reason, packets, reasons[reason].meaning, reasons[reason].remedy})
	}
	slices.SortFunc(all.Drops, func(a, b Drop) int { return cmp.Or(cmp.Compare(b.Packets, a.Packets), cmp.Compare(a.Reason, b.Reason)) })
	return all, nil
}
