// Capturing: a wrapper that copies a frame before and after a port's own program has run on it.
#pragma once

#include "gtpu.h"
#include "outcome.h"

enum capture_limit {
	MAX_SOUGHT = 8, // UE prefixes, and TEIDs
	MAX_WRAPPED = 32,
	CAPTURE_RING_SIZE = 8 << 20,
};

// IPv4 is mapped into IPv6.
struct sought_prefix {
	__u64 address[2];
	__u64 mask[2];
};

struct capture_filter {
	struct sought_prefix ues[MAX_SOUGHT];
	__u32 teids[MAX_SOUGHT];
	__u32 ue_count;
	__u32 teid_count;
	__u64 snap_length;
	__u64 missed; // for want of room in the ring
};

struct capture_filter sought SEC(".data.sought");

// The frame as it came follows this, and then the frame as it left.
struct capture_record {
	__u64 time;   // CLOCK_MONOTONIC
	__u64 missed; // so far
	__u32 lengths[2];
	__u32 kept[2];
	__u32 link;
	__u32 spare;
	struct outcome outcome;
};

struct draft {
	struct capture_record capture_record;
	__u8 frames[2 * MAX_FRAME];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct draft);
} drafts SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, CAPTURE_RING_SIZE);
} sightings SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, MAX_WRAPPED);
	__type(key, __u32);
	__type(value, __u32);
} wrapped SEC(".maps");

const volatile __u32 wrapped_slot;

// A tail call from a function returns to that function's caller. The program has a stack of its own.
__cold int run_wrapped(struct xdp_md *ctx)
{
	bpf_tail_call(ctx, &wrapped, wrapped_slot);
	int action = XDP_ABORTED;

	opaque(action); // or clang takes this for the only result
	return action;
}

static __always_inline bool is_within(const struct sought_prefix *p, __u64 high, __u64 low)
{
	return !(((high & p->mask[0]) ^ p->address[0]) | ((low & p->mask[1]) ^ p->address[1]));
}

// Returns where an offset is, or null unless so many octets follow. It reads the frame directly,
// since every packet of the port pays for the filter.
static __always_inline const void *header_at(const struct xdp_md *ctx, __u64 at, __u32 size)
{
	opaque(at);
	if (at > MAX_INNER_OFFSET)
		return NULL;
	const void *header = frame_start(ctx) + at;

	return header + size <= frame_end(ctx) ? header : NULL;
}

// Whether either end of the IP packet at an offset is sought.
__cold int has_sought_end(struct xdp_md *ctx, __u32 at)
{
	const struct iphdr *ip = header_at(ctx, at, sizeof(*ip));

	if (!ip)
		return false;
	const __u64 mapped = bpf_htonl(0xffff);
	__u64 ends[4] = {0, mapped | (__u64)ip->saddr << 32, 0, mapped | (__u64)ip->daddr << 32};

	if (ip->version == 6) {
		const __u64 *words = header_at(ctx, at + __builtin_offsetof(struct ipv6hdr, saddr), sizeof(ends));

		if (!words)
			return false;
		for (int i = 0; i < 4; i++)
			ends[i] = words[i];
	}
	for (__u32 i = 0; i < MAX_SOUGHT && i < sought.ue_count; i++) {
		if (is_within(&sought.ues[i], ends[0], ends[1]) || is_within(&sought.ues[i], ends[2], ends[3]))
			return true;
	}
	return false;
}

// Returns the offset of the user's packet. Unlike the UPF, it skips extensions that it does not know.
static __always_inline __u32 find_payload(struct xdp_md *ctx, __u32 at, __u32 flags)
{
	at += flags & GTPU_OPTIONAL ? sizeof(struct gtpuhdr) : GTPU_MANDATORY;
	for (int i = 0; i < MAX_EXTENSIONS && flags & GTPU_EXTENSION; i++) {
		const __u8 *next_and_length = header_at(ctx, at - 1, 2);

		if (!next_and_length || !next_and_length[0])
			break;
		at += next_and_length[1] * 4;
	}
	return at;
}

__cold int is_sought_tunnel(struct xdp_md *ctx, __u32 at)
{
	const struct udphdr *udp = header_at(ctx, at, sizeof(*udp) + GTPU_MANDATORY);

	if (!udp || udp->dest != bpf_htons(GTPU_PORT))
		return false;
	const struct gtpuhdr *gtp = (const void *)(udp + 1);

	for (__u32 i = 0; i < MAX_SOUGHT && i < sought.teid_count; i++) {
		if (sought.teids[i] == bpf_ntohl(gtp->teid))
			return true;
	}
	return sought.ue_count && gtp->type == GTPU_GPDU && has_sought_end(ctx, find_payload(ctx, at + sizeof(*udp), gtp->flags));
}

__cold int is_sought(struct xdp_md *ctx)
{
	const __u32 at = ETH_HLEN + (tag_of(ctx) ? TAG_SIZE : 0);
	const __be16 *protocol = header_at(ctx, at - sizeof(*protocol), sizeof(*protocol) + sizeof(struct iphdr));

	if (!protocol)
		return false;
	const struct iphdr *ip = (const void *)(protocol + 1);
	__u32 udp = 0;

	if (*protocol == bpf_htons(ETH_P_IPV6)) {
		if (((const struct ipv6hdr *)ip)->nexthdr == IPPROTO_UDP)
			udp = at + sizeof(struct ipv6hdr);
	} else if (*protocol != bpf_htons(ETH_P_IP)) {
		return false;
	} else if (ip->protocol == IPPROTO_UDP && !(ip->frag_off & bpf_htons(0x1fff))) {
		udp = at + ip->ihl * 4;
	}
	return (sought.ue_count && has_sought_end(ctx, at)) || (udp && is_sought_tunnel(ctx, udp));
}

// Copies the frame to an offset of the draft. Returns how much it has kept.
static __always_inline __u64 keep_frame(struct xdp_md *ctx, struct draft *d, int which, __u64 at)
{
	__u64 length = bpf_xdp_get_buff_len(ctx), snap = sought.snap_length, last = (length < snap ? length : snap) - 1;

	opaque(last);
	opaque(at);
	if (last >= MAX_FRAME || at > MAX_FRAME || bpf_xdp_load_bytes(ctx, 0, &d->frames[at], last + 1))
		return 0;
	d->capture_record.lengths[which] = length;
	return d->capture_record.kept[which] = last + 1;
}

static __always_inline int capture(struct xdp_md *ctx)
{
	const bool all = !sought.ue_count && !sought.teid_count, wanted = !all && is_sought(ctx);
	struct draft *d = element(&drafts, 0);

	// The TEID that a packet will leave with shows only afterwards.
	if (!d || !(all || wanted || sought.teid_count))
		return run_wrapped(ctx);
	struct capture_record *s = &d->capture_record;

	*s = (struct capture_record){.link = ctx->ingress_ifindex};
	__u64 size = keep_frame(ctx, d, 0, 0);

	begin_outcome(&s->outcome);
	this_cpu()->captures = true;
	const int action = end_outcome(&s->outcome, run_wrapped(ctx));

	this_cpu()->captures = false;
	const bool leaves = action == XDP_REDIRECT || (s->outcome.slow && s->outcome.kind >= PUNT_TO_N6);

	// With no filter, the host's own traffic is left out.
	if (all ? !(leaves || s->outcome.slow || s->outcome.reason || s->outcome.dummies) : !wanted && !(leaves && is_sought(ctx)))
		return action;
	if (leaves)
		size += keep_frame(ctx, d, 1, size);
	s->time = bpf_ktime_get_ns();
	s->missed = READ_ONCE(sought.missed);
	opaque(size);
	if (size > sizeof(d->frames) || bpf_ringbuf_output(&sightings, d, sizeof(*s) + size, 0))
		__sync_fetch_and_add(&sought.missed, 1);
	return action;
}
