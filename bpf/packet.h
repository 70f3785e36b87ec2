// The description of a packet that the parsers fill in and every later stage reads, and the small operations on the
// user's IP header that the stages share.
#pragma once

#include "ports.h"

// On the UPF's own veths, the octets of the destination MAC say what a frame is.
enum loop_octet {
	LOOP_ROUTED_AT = 3, // not zero in the outer end's own address, which the host sends to
	LOOP_INSTANCE_AT,
	LOOP_FLAGS_AT,
};

enum loop_flag {
	LOOP_FROM_AGENT = 1 << 0,
	LOOP_RELEASED = 1 << 1, // it is at the front of its session's queue
	LOOP_BUFFERED = 1 << 2, // and has been in the buffer: see struct release
	LOOP_WAITED = 1 << 7,	// it is a fragment that has waited for its first
};

// A packet that leaves the buffer takes the rules that ended its buffering, and not those that
// it would meet by now. The agent names them in the frame's source MAC.
struct release {
	__u32 default_pdr;
	__u8 pdr_offset; // how many cells after the default PDR
	bool classified; // false if its PDR is gone, so that it must be classified again
} __attribute__((packed));

struct packet {
	struct xdp_md *ctx;
	struct cpu *cpu;
	__u32 cpu_id;
	__u32 now; // jiffies
	void *ip;  // the user's IP header, known to be within the frame
	__u32 inner;   // its offset
	__u32 length;  // of the user's packet
	__u32 padding; // octets of the frame after it
	__u32 gtp;     // the offset of the GTP-U header, or zero from N6
	__u32 qfi;     // FOREIGN_QFI without a container
	bool v6;
	__u8 released; // enum loop_flag, without LOOP_FROM_AGENT
	bool fast;
};

// The stages of pipeline.h are compiled twice. The fast form seldom calls anything, so it
// keeps its values in registers. Where it would have to, or drop the packet, it gives up with
// nothing changed, and the general form starts again.
#define GIVE_UP (-1)

// The fast form does this as late as it can, to have fewer values to keep.
static __always_inline void find_cpu(struct packet *p)
{
	p->now = bpf_jiffies64();
	p->cpu_id = bpf_get_smp_processor_id();
	p->cpu = cpu_at(p->cpu_id);
}

static __always_inline int drop(struct cpu *cpu, __u32 reason)
{
	opaque(reason);
	cpu->drops[reason & 31]++;
	return XDP_DROP;
}

static __always_inline int refuse(const struct packet *p, __u32 reason)
{
	return p->fast ? GIVE_UP : drop(p->cpu, reason);
}

// An address in the order of the wire. IPv4 has only the low half of the first word.
struct address {
	__u64 words[2];
};

static __always_inline struct address address_of(const struct packet *p, bool source)
{
	if (!p->v6) {
		const struct iphdr *ip = p->ip;

		return (struct address){{source ? ip->saddr : ip->daddr}};
	}
	const __u64 *words = p->ip + 8;

	return source ? (struct address){{words[0], words[1]}} : (struct address){{words[2], words[3]}};
}

// The same for a choice made at run time. Left to itself, clang would compute an offset
// into the packet, and the verifier of Linux 6.1 would lose track of the bounds.
static __always_inline struct address either_address(const struct packet *p, bool source)
{
	struct address from = address_of(p, true), to = address_of(p, false);

	opaque(from.words[0]);
	if (p->v6)
		opaque(from.words[1]);
	return source ? from : to;
}

static __always_inline void put_address(__u8 *to, __u64 high, __u64 low, bool v6)
{
	__u32 *words = (__u32 *)to;

	words[0] = v6 ? high : 0;
	words[1] = v6 ? high >> 32 : 0;
	words[2] = v6 ? low : bpf_htonl(0xffff);
	words[3] = v6 ? low >> 32 : high;
}

// Reads the length of the user's packet and checks that the frame has all of it.
static __always_inline bool measure(struct packet *p)
{
	if (p->v6) {
		const struct ipv6hdr *ip = p->ip;

		if (ip->version != 6)
			return false;
		p->length = bpf_ntohs(ip->payload_len) + sizeof(*ip);
	} else {
		const struct iphdr *ip = p->ip;

		p->length = bpf_ntohs(ip->tot_len);
		if (unlikely(*(__u8 *)ip != 0x45) && (ip->version != 4 || ip->ihl < 5 || ip->ihl * 4 > p->length))
			return false;
		if (p->length < sizeof(*ip))
			return false;
	}
	p->padding = 0;
	if (likely((__u32)(frame_end(p->ctx) - p->ip) == p->length))
		return true;

	// The frame is padded, cut short, or in several buffers.
	p->padding = bpf_xdp_get_buff_len(p->ctx) - p->inner - p->length;
	return (__s32)p->padding >= 0;
}

static __always_inline void trim(const struct packet *p)
{
	if (unlikely(p->padding))
		bpf_xdp_adjust_tail(p->ctx, -(int)p->padding);
}

static __always_inline __u8 ttl_of(const struct packet *p)
{
	return p->v6 ? ((struct ipv6hdr *)p->ip)->hop_limit : ((struct iphdr *)p->ip)->ttl;
}

static __always_inline bool may_fragment(const struct packet *p)
{
	return !p->v6 && !(((struct iphdr *)p->ip)->frag_off & bpf_htons(0x4000));
}

// Checksums are updated, not recomputed, so a damaged header stays detectable (RFC 1624).
static __always_inline void decrement_ttl(const struct packet *p)
{
	if (p->v6) {
		((struct ipv6hdr *)p->ip)->hop_limit--;
		return;
	}
	struct iphdr *ip = p->ip;
	__u32 check = ip->check + bpf_htons(0x0100);

	ip->check = check + ((check + 1) >> 16);
	ip->ttl--;
}

static __always_inline void mark(const struct packet *p, __u8 tos, __u8 mask)
{
	__u16 *word = p->ip, old = *word;
	int shift = p->v6 ? 4 : 0;

	*word = (old & ~bpf_htons(mask << shift)) | bpf_htons(tos << shift);
	if (!p->v6) {
		struct iphdr *ip = p->ip;

		ip->check = ~fold((__u16)~ip->check + (__u16)~old + *word);
	}
}
