//go:build ignore

// Programs for timing a UPF: feeders of packets, and the floor that no UPF can go below.
#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define TUNNEL_SIZE 44 // IPv4, UDP, and GTP-U with a container
#define HEADERS_SIZE (ETH_HLEN + TUNNEL_SIZE + sizeof(struct iphdr))

// The headers of one session's packet. The rest of the frame is never changed.
struct headers {
	__u64 words[10];
};

// The parts of the headers that differ between sessions.
struct visit {
	__u32 teid;
	__u32 ue;
	__u16 checksum;
	__u16 spare;
};

struct headers first_frame;
__u32 frame_length, visit_count, next_visit;
const volatile __u32 uplink, egress;

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct visit);
} visits SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} target SEC(".maps");

static __always_inline long length_of(const struct xdp_md *ctx)
{
	long length = (void *)(long)ctx->data_end - (void *)(long)ctx->data;

	asm volatile("" : "+r"(length)); // or clang does arithmetic on halves of the pointers
	return length;
}

// Makes whatever a program left of the frame into that of the next session.
static __always_inline bool rewind(struct xdp_md *ctx)
{
	__u32 index = next_visit;
	const struct visit *visit = bpf_map_lookup_elem(&visits, &index);

	next_visit = index + 1 == visit_count ? 0 : index + 1;
	if (!visit || bpf_xdp_adjust_head(ctx, length_of(ctx) - frame_length))
		return false;
	void *frame = (void *)(long)ctx->data, *ip = frame + ETH_HLEN + (uplink ? TUNNEL_SIZE : 0);

	if (frame + HEADERS_SIZE > (void *)(long)ctx->data_end)
		return false;
	for (int i = 0; i < HEADERS_SIZE / 8; i++)
		((__u64 *)frame)[i] = first_frame.words[i];
	*(__u16 *)(ip + 10) = visit->checksum;
	if (uplink) {
		*(__u32 *)(ip - 12) = visit->teid;
		*(__u32 *)(ip + 12) = visit->ue;
		*(__u32 *)(ip + 16) = *(__u32 *)((void *)&first_frame + HEADERS_SIZE - 4);
	} else {
		*(__u32 *)(ip + 16) = visit->ue;
	}
	return true;
}

// For BPF_PROG_TEST_RUN, which repeats a program on the same frame.
SEC("xdp.frags") int feed(struct xdp_md *ctx)
{
	if (rewind(ctx))
		bpf_tail_call(ctx, &target, 0);
	return XDP_ABORTED;
}

// The feeder's own time is what it takes with this as its target.
SEC("xdp.frags") int nothing(struct xdp_md *ctx)
{
	return XDP_DROP;
}

// Strips or adds the tunnel's headers and redirects, with no lookup and no check.
SEC("xdp.frags") int floor_only(struct xdp_md *ctx)
{
	if (bpf_xdp_adjust_head(ctx, uplink ? TUNNEL_SIZE : -TUNNEL_SIZE))
		return XDP_ABORTED;
	void *frame = (void *)(long)ctx->data;

	if (frame + ETH_HLEN + TUNNEL_SIZE > (void *)(long)ctx->data_end)
		return XDP_ABORTED;
	for (int i = 0; i < (uplink ? 1 : 7); i++)
		((__u64 *)frame)[i] = first_frame.words[i];
	*(__u32 *)(frame + (uplink ? 8 : 54)) = first_frame.words[1];
	*(__u16 *)(frame + 12) = bpf_htons(ETH_P_IP);
	return bpf_redirect(egress, 0);
}

struct laps {
	__u64 wanted;
	__u64 delivered;
	__u64 began; // nanoseconds
	__u64 ended;
} laps;

// Counts what has come through the UPF, and sends it round again until there have been enough.
SEC("xdp.frags") int circulate(struct xdp_md *ctx)
{
	if (length_of(ctx) < HEADERS_SIZE || (uplink ? length_of(ctx) + TUNNEL_SIZE != frame_length : length_of(ctx) <= frame_length))
		return XDP_PASS;
	__u64 delivered = ++laps.delivered;

	if (delivered == 1)
		laps.began = bpf_ktime_get_ns();
	if (delivered == laps.wanted)
		laps.ended = bpf_ktime_get_ns();
	return delivered < laps.wanted && rewind(ctx) ? bpf_redirect(egress, 0) : XDP_DROP;
}

// One end of one tunnel, as a gNB has it: it strips the headers, or adds those of first_frame.
SEC("xdp.frags") int tunnel_end(struct xdp_md *ctx)
{
	const struct ethhdr *eth = (void *)(long)ctx->data;
	__u16 inner = length_of(ctx) - ETH_HLEN;

	if ((void *)(eth + 1) > (void *)(long)ctx->data_end || eth->h_proto != bpf_htons(ETH_P_IP))
		return XDP_PASS;
	if (bpf_xdp_adjust_head(ctx, uplink ? TUNNEL_SIZE : -TUNNEL_SIZE) ||
	    bpf_xdp_store_bytes(ctx, 0, &first_frame, ETH_HLEN + (uplink ? 0 : TUNNEL_SIZE)))
		return XDP_DROP;
	if (uplink)
		return bpf_redirect(egress, 0);
	struct iphdr *ip = (void *)(long)ctx->data + ETH_HLEN;
	struct udphdr *udp = (void *)(ip + 1);

	if ((void *)ip + TUNNEL_SIZE > (void *)(long)ctx->data_end)
		return XDP_DROP;
	// first_frame has the lengths and the checksum of an empty packet.
	__u32 sum = (__u16)~bpf_ntohs(ip->check) + inner;
	__be16 *gtpu_length = (void *)(udp + 1) + 2;

	ip->check = bpf_htons(~(sum + (sum >> 16)));
	ip->tot_len = bpf_htons(bpf_ntohs(ip->tot_len) + inner);
	udp->len = bpf_htons(bpf_ntohs(udp->len) + inner);
	*gtpu_length = bpf_htons(bpf_ntohs(*gtpu_length) + inner);
	return bpf_redirect(egress, 0);
}
