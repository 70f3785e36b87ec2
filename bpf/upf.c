// The UPF's XDP programs: one for each role that a port can have. The agent, in datapath/, compiles each PFCP session
// into the records of records.h, and these programs apply them to packets.
//
// A packet is processed as TS 29.244 clause 5.2.1 describes. Its stages are:
//
//   1. Parse the frame, and tell GTP-U from N6 traffic and from the host's own (ingress.h, gtpu.h).
//   2. Find the session, by TEID or UE address (lookup.h). Uplink on a hop-on candidate moves the session's downlink to
//      that tunnel here (hop.h).
//   3. Find the matching PDR of the highest precedence (classify.h, fragments.h).
//   4. Make a router's checks: the UE's address, the next hop, the TTL and the MTU (pipeline.h, route.h).
//   5. Apply the QERs' gates and rates (clause 5.2.5) and the URRs' quotas (clause 5.2.2), and count the packet
//      (admit.h, meter.h, usage.h, counters.h). If the FAR buffers (clause 5.2.4), the packet goes to the agent
//      instead, and is counted when it comes back (punt.h, loop.h).
//   6. Apply the FAR (clause 5.2.3): remove, add or replace the tunnel's headers, and send (forward.h).
//
// A frame tries up to three forms of these stages, cheapest first. The flow cache (cache.h) replays an earlier result
// for the same TEID or UE address. The fast form (fast.h) and the general form (ingress.h) are both apply_rules of
// pipeline.h, compiled twice. The first two give up, with the frame unchanged, on anything unusual, so the general form
// is the one to read first: begin at receive_general.
//
// See also docs/architecture.md.
#include "fallback.h"
#include "loop.h"
#include "spread.h"

SEC("xdp.frags") int hopon_tunnel(struct xdp_md *ctx)
{
	return receive_on_port(ctx, ROLE_TUNNEL);
}

SEC("xdp.frags") int hopon_n6(struct xdp_md *ctx)
{
	return receive_on_port(ctx, ROLE_N6);
}

SEC("xdp.frags") int hopon_shared(struct xdp_md *ctx)
{
	return receive_on_port(ctx, ROLE_TUNNEL | ROLE_N6);
}

// For a port with VLANs or Network Instances, so that the others pay for neither.
SEC("xdp.frags") int hopon_trunk(struct xdp_md *ctx)
{
	return receive_by_table(ctx);
}

// With --spread-cpus these two take the place of any above that has tunnels.
SEC("xdp.frags") int hopon_spread(struct xdp_md *ctx)
{
	return pass_on(ctx) ?: receive_here(ctx);
}

SEC("xdp.frags/cpumap") int hopon_take(struct xdp_md *ctx)
{
	this_cpu()->taken++;
	return receive_here(ctx);
}

SEC("xdp.frags") int hopon_loop(struct xdp_md *ctx)
{
	return receive_on_loop(ctx);
}

SEC("tc") int hopon_divert(struct __sk_buff *skb)
{
	return divert(skb);
}

SEC("tc") int hopon_emit(struct __sk_buff *skb)
{
	return emit(skb);
}

// Never attached. The agent runs it to relate jiffies to the time of day.
SEC("xdp") int hopon_jiffies(struct xdp_md *ctx)
{
	return bpf_jiffies64();
}

// Puts the types that no map mentions into BTF, from which the Go ones are generated.
const struct {
	enum pdr_flag pdr_flag;
	enum action_kind action_kind;
	enum ref_kind ref_kind;
	enum drop_reason drop_reason;
	enum filter_need filter_need;
	enum fragment_limit fragment_limit;
	enum hop_word hop_word;
	enum limit limit;
	enum locality locality;
	enum loop_flag loop_flag;
	enum loop_octet loop_octet;
	enum n4_limit n4_limit;
	enum hash_key_kind hash_key_kind;
	enum path_mark path_mark;
	enum port_key port_key;
	enum punt_kind punt_kind;
	enum punt_queue punt_queue;
	struct release release;
	enum role role;
	enum prefilter_key prefilter_key;
	enum ue_to_ue ue_to_ue;
	enum volume_part volume_part;
} *shared_types;

// The kernel offers bpf_fib_lookup only to programs with a GPL-compatible licence.
char _license[] SEC("license") = "Dual BSD/GPL";
