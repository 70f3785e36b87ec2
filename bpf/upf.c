// The UPF's XDP programs: one for each role that a port can have. See docs/architecture.md.
#include "ingress.h"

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

// Runs on the UPF's own veth, where packets re-enter. None goes on to the host from there.
SEC("xdp.frags") int hopon_loop(struct xdp_md *ctx)
{
	const struct ethhdr *eth = frame_start(ctx);

	if ((void *)(eth + 1) > frame_end(ctx) || eth->h_dest[0] & 1)
		return XDP_DROP;
	__u8 flags = eth->h_dest[ETH_ALEN - 1], passes = flags ? 0 : eth->h_source[ETH_ALEN - 1];
	int verdict = passes < MAX_PASSES ? receive_fully(ctx, ROLE_TUNNEL | ROLE_N6, flags & ~LOOP_FROM_AGENT) : XDP_PASS;
	struct slow_path *all = element(&slow_path, 0);
	struct cpu *cpu = this_cpu();
	struct ethhdr *out = frame_start(ctx);

	// Only a frame that is to come here again has no source MAC.
	if (verdict == XDP_REDIRECT && (void *)(out + 1) <= frame_end(ctx) && !*(__u32 *)out->h_source && !*(__u16 *)&out->h_source[4])
		out->h_source[ETH_ALEN - 1] = passes + 1;
	if (all && flags & LOOP_FROM_AGENT)
		__sync_fetch_and_add(&all->injected, 1);
	return verdict == XDP_PASS && cpu ? drop(cpu, passes < MAX_PASSES ? DROP_NO_SESSION : DROP_TUNNEL_LOOP) : verdict;
}

// Never attached. The agent runs it to relate jiffies to the time of day.
SEC("xdp") int hopon_jiffies(struct xdp_md *ctx)
{
	return bpf_jiffies64();
}

// Puts the types that no map mentions into BTF, from which the Go ones are generated.
const struct {
	enum action_flag action_flag;
	enum action_kind action_kind;
	enum check_kind check_kind;
	enum drop_reason drop_reason;
	enum filter_need filter_need;
	enum hop_word hop_word;
	enum limit limit;
	enum loop_flag loop_flag;
	enum name_kind name_kind;
	enum punt_kind punt_kind;
	enum punt_queue punt_queue;
	enum screen_key screen_key;
	enum volume_part volume_part;
} *shared_types;

// The kernel offers bpf_fib_lookup only to programs with a GPL-compatible licence.
char _license[] SEC("license") = "Dual BSD/GPL";
