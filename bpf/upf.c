// The UPF's programs: one for each role that a port can have. See docs/architecture.md.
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
