// What the UPF mends in the user's TCP and UDP. It lowers the MSS of a SYN, so that segments fit the tunnel, and
// finishes checksums that a sender behind a veth has left to hardware. forward.h also sums its outer UDP here.
#pragma once

#include "punt.h"

#define CHECKSUM_BLOCK 512 // the most that bpf_csum_diff takes before Linux 6.13
#define TCP_SIZE 20
#define TCP_FLAGS 13
#define TCP_CHECKSUM 16
#define TCP_SYN 0x02
#define TCP_MAX_OPTIONS 40
#define UDP_CHECKSUM 6

enum tcp_option { OPTION_END, OPTION_NOP, OPTION_MSS };

// Stores at an offset the checksum of part of the frame, and of a sum. Returns a drop reason.
__cold int set_checksum(struct xdp_md *ctx, __u32 from, __u64 size, __u32 sum, __u32 to)
{
	struct scratch *s = element(&scratch, 0);

	size--;
	opaque(size);
	if (!s || size >= MAX_FRAME)
		return DROP_TOO_BIG;
	size++;
	if (bpf_xdp_load_bytes(ctx, from, s->frame, size))
		return DROP_INTERNAL;
	for (int i = 0; i < 3; i++)
		s->frame[size + i] = 0;
	for (__u64 at = 0; at < MAX_FRAME + CHECKSUM_BLOCK; at += CHECKSUM_BLOCK) {
		opaque(size); // or clang joins the loop's two ends into one that Linux 6.1 cannot bound
		if (at >= size)
			break;
		__u64 block = (size - at + 3) & ~3;

		opaque(block);
		if (block > CHECKSUM_BLOCK)
			block = CHECKSUM_BLOCK;
		sum = bpf_csum_diff(NULL, 0, (void *)&s->frame[at], block, sum);
	}
	__u16 check = (__u16)~fold(sum) ?: 0xffff;

	return bpf_xdp_store_bytes(ctx, to, &check, sizeof(check)) ? DROP_INTERNAL : DROP_NONE;
}

static __always_inline __u32 ip_size_of(const struct packet *p)
{
	return p->v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

static __always_inline __u8 protocol_of(const struct packet *p)
{
	return p->v6 ? ((struct ipv6hdr *)p->ip)->nexthdr : ((struct iphdr *)p->ip)->protocol;
}

// A sender behind a veth leaves its checksums to hardware that is not there: the field has
// only the sum of the pseudo-header. Returns that field's offset in the IP packet, or zero.
// A finished checksum can have the same value, but finishing that one again changes nothing.
static __always_inline __u32 unfinished_checksum(const struct packet *p)
{
	const __u32 size = ip_size_of(p), protocol = protocol_of(p);
	const void *upper = p->ip + size;
	__u64 sum; // of the pseudo-header and the field's complement, in words of any size
	__u32 at;

	if (protocol == IPPROTO_UDP && upper + sizeof(struct udphdr) <= frame_end(p->ctx)) {
		sum = (__u64)(((const __u32 *)upper)[1] ^ 0xffff0000) + bpf_htons(IPPROTO_UDP); // with the length
		at = UDP_CHECKSUM;
	} else if (protocol == IPPROTO_TCP && upper + TCP_SIZE <= frame_end(p->ctx)) {
		sum = (*(const __u16 *)(upper + TCP_CHECKSUM) ^ 0xffff) + ((p->length - size + IPPROTO_TCP) << 8);
		at = TCP_CHECKSUM;
	} else {
		return 0;
	}
	if (p->v6) {
#pragma unroll
		for (int i = 2; i < 10; i++)
			sum += ((const __u32 *)p->ip)[i];
	} else {
		sum += *(const __u64 *)(p->ip + __builtin_offsetof(struct iphdr, saddr)); // no UE's address makes this overflow
	}
	// Zero in ones' complement is a multiple of 0xffff, which this tests without dividing.
	if (likely(sum * 0xfffefffefffeffffULL > ~0ULL / 0xffff))
		return 0;
	if (p->fast)
		return size + at;
	// The sender finishes a checksum itself before it fragments.
	const struct iphdr *ip = p->ip;

	if (!p->v6 && (ip->ihl != 5 || ip->frag_off & bpf_htons(0x3fff)))
		return 0;
	__be16 fields[2]; // UDP's length, and the checksum

	if (bpf_xdp_load_bytes(p->ctx, p->inner + size + at - sizeof(*fields), fields, sizeof(fields)) || !fields[1])
		return 0;
	// So it does for a datagram that does not fill the packet, whose sum would not be over all of it.
	return protocol == IPPROTO_TCP || bpf_ntohs(fields[0]) == p->length - size ? size + at : 0;
}

// Whether a packet may be a SYN. clamp_mss looks closer.
static __always_inline bool may_be_syn(const struct packet *p)
{
	const __u8 *flags = p->ip + ip_size_of(p) + TCP_FLAGS;

	if (protocol_of(p) != IPPROTO_TCP || !settings.clamp_mss)
		return false;
	if (!p->fast && !p->v6 && ((struct iphdr *)p->ip)->ihl != 5)
		return true;
	return (void *)(flags + 1) <= frame_end(p->ctx) && *flags & TCP_SYN;
}

// Returns the offset of the MSS among a SYN's options, or zero.
__cold __u32 find_mss(struct xdp_md *ctx, __u32 at, __u32 end)
{
	for (int i = 0; i < TCP_MAX_OPTIONS && at + 4 <= end; i++) {
		__u8 option[2];

		if (bpf_xdp_load_bytes(ctx, at, option, sizeof(option)) || option[0] == OPTION_END)
			break;
		if (option[0] == OPTION_MSS && option[1] == 4)
			return at + 2;
		if (option[0] != OPTION_NOP && option[1] < 2)
			break;
		at += option[0] == OPTION_NOP ? 1 : option[1];
	}
	return 0;
}

// Lowers the MSS of a SYN, so that the segments sent in return make packets of at most `room`.
__cold int clamp_mss(struct xdp_md *ctx, __u32 inner, __u32 length, __u32 room)
{
	__u8 head[8];
	__be16 old, new, check;

	if (bpf_xdp_load_bytes(ctx, inner, head, sizeof(head)))
		return 0;
	bool v6 = head[0] >> 4 == 6;
	__u32 tcp = inner + (v6 ? sizeof(struct ipv6hdr) : (head[0] & 0xf) * 4);
	__s32 most = room - (v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) - TCP_SIZE;

	if ((!v6 && (head[6] & 0x1f || head[7])) || bpf_xdp_load_bytes(ctx, tcp + TCP_FLAGS - 1, head, 6) || !(head[1] & TCP_SYN))
		return 0;
	__u32 end = tcp + (head[0] >> 4) * 4, at = end <= inner + length ? find_mss(ctx, tcp + TCP_SIZE, end) : 0;

	if (!at || most <= 0 || bpf_xdp_load_bytes(ctx, at, &old, sizeof(old)) || bpf_ntohs(old) <= most)
		return 0;
	new = bpf_htons(most);
	__u16 change = fold((__u16)~old + new);

	// At an odd offset the value lies across two words of the sum.
	check = ~fold((__u16)~(head[4] | head[5] << 8) + ((at - tcp) & 1 ? __builtin_bswap16(change) : change));
	bpf_xdp_store_bytes(ctx, at, &new, sizeof(new));
	return bpf_xdp_store_bytes(ctx, tcp + TCP_CHECKSUM, &check, sizeof(check));
}
