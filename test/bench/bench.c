//go:build ignore

// Programs for timing XDP: a feeder, and the floor that no UPF can go below.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define TUNNEL_SIZE 44 // IPv4, UDP, and GTP-U with a container

// The headers of one session's packet. The rest of the frame is never changed.
struct headers {
	__u64 words[11];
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

// BPF_PROG_TEST_RUN repeats a program on whatever the last run left of the frame. This
// makes the frame that of the next session, and then runs the target.
SEC("xdp.frags") int feed(struct xdp_md *ctx)
{
	__u32 index = next_visit;
	const struct visit *visit = bpf_map_lookup_elem(&visits, &index);

	next_visit = index + 1 == visit_count ? 0 : index + 1;
	long length = (void *)(long)ctx->data_end - (void *)(long)ctx->data;

	asm volatile("" : "+r"(length)); // or clang does arithmetic on halves of the pointers
	if (!visit || bpf_xdp_adjust_head(ctx, length - frame_length))
		return XDP_ABORTED;
	void *frame = (void *)(long)ctx->data, *ip = frame + ETH_HLEN + (uplink ? TUNNEL_SIZE : 0);

	if (frame + sizeof(first_frame) > (void *)(long)ctx->data_end)
		return XDP_ABORTED;
	*(struct headers *)frame = first_frame;
	*(__u16 *)(ip + 10) = visit->checksum;
	if (uplink) {
		*(__u32 *)(ip - 12) = visit->teid;
		*(__u32 *)(ip + 12) = visit->ue;
	} else {
		*(__u32 *)(ip + 16) = visit->ue;
	}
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
