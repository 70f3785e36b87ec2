// Spreading: a NIC sees all of one gNB's tunnels as a single flow, so their frames are passed on
// to other CPUs by TEID. A tunnel keeps its CPU, and so its order.
#pragma once

#include "ingress.h"

// The agent gives each entry a CPU's queue, and the program that runs there.
struct {
	__uint(type, BPF_MAP_TYPE_CPUMAP);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct bpf_cpumap_val);
} cpu_queues SEC(".maps");

// Returns XDP_REDIRECT, or zero for a frame that stays on this CPU.
__cold int pass_on(struct xdp_md *ctx)
{
	struct packet p = {.ctx = ctx, .ip = frame_start(ctx) + ETH_HLEN + (!settings.role && tag_of(ctx) ? TAG_SIZE : 0)};
	const struct gtpuhdr *gtp = p.ip + sizeof(struct iphdr) + sizeof(struct udphdr);
	struct cpu *cpu = this_cpu();

	if (cpu->captures || (void *)gtp + GTPU_MANDATORY > frame_end(ctx))
		return 0;
	if (word_at(__be16, p.ip, -2) == bpf_htons(ETH_P_IPV6)) {
		p.v6 = true;
		gtp = p.ip + sizeof(struct ipv6hdr) + sizeof(struct udphdr);
		if ((void *)gtp + GTPU_MANDATORY > frame_end(ctx) || !is_gtpu(&p))
			return 0;
	} else if (word_at(__be16, p.ip, -2) != bpf_htons(ETH_P_IP) || !is_gtpu(&p)) {
		return 0;
	}
	if (gtp->type != GTPU_GPDU && gtp->type != GTPU_END_MARKER)
		return 0;
	__u64 choice = (__u64)spread(bpf_ntohl(gtp->teid), 32) * settings.spread_count >> 32;

	opaque(choice);
	if (bpf_redirect_map(&cpu_queues, settings.spread_cpus[choice % MAX_SPREAD_CPUS], 0) != XDP_REDIRECT)
		return 0;
	cpu->spread++;
	return XDP_REDIRECT;
}

// What a port's program would do, by the role in the settings.
static __always_inline int receive_here(struct xdp_md *ctx)
{
	if (!settings.role)
		return receive_by_table(ctx);
	return receive_otherwise(ctx, try_cache_any_role(ctx, settings.role, DEFAULT_INSTANCE), settings.role, DEFAULT_INSTANCE);
}
