// The parser for plain frames: those that are whole, in one buffer, and have the commonest headers. It reads them with
// few instructions, and tries the flow cache (cache.h) and then the fast form of pipeline.h. ingress.h calls it first,
// and gives the general form whatever it has not finished.
#pragma once

#include "pipeline.h"
#include "cache.h"

// Words of the headers in host order, and the bits of them that count.
#define PLAIN_IPV4 0x450008 // from the EtherType on
#define PLAIN_IPV4_MASK 0xffffff
#define WHOLE_UDP 0x11000000 // from the fragment offset on
#define WHOLE_UDP_MASK 0xff00ff3f
#define PLAIN_GPDU (GTPU_GPDU << 8 | GTPU_V1)
#define SHORT_CONTAINER (1 << 8 | EXT_CONTAINER) // from the next extension's type on

#define word_at(type, base, offset) (*(type *)((void *)(base) + (offset)))

// Whether a length that counts from an offset ends with the frame.
static __always_inline bool reaches(__be16 length, __u32 from, __u32 size)
{
	__u32 end = bpf_ntohs(length) + from;

	opaque(end); // or clang widens the sums, at three instructions each
	return end == size;
}

static __always_inline bool is_whole(const struct packet *p, __u32 size, bool v6)
{
	const struct ipv6hdr *ip = p->ip;

	if (!v6)
		return reaches(((struct iphdr *)p->ip)->tot_len, 0, size);
	return (void *)(ip + 1) <= frame_end(p->ctx) && ip->version == 6 && reaches(ip->payload_len, sizeof(*ip), size);
}

// When the cache gives up, the fast form need not parse the frame again. So this replaces GIVE_UP with the two header
// offsets and the QFI, packed and inverted to keep the result negative. receive_fast unpacks them.
static __always_inline int or_fast_form(const struct packet *p, int verdict)
{
	return verdict == GIVE_UP ? ~(p->gtp << 16 | p->inner << 8 | p->qfi) : verdict;
}

static __always_inline int plain_payload(struct packet *p, const struct gtpuhdr *gtp, __u32 header, __u32 size)
{
	p->ip = (void *)gtp + header;
	p->inner = p->gtp + header;
	p->length = size - p->inner;
	if (likely(*(__u8 *)p->ip == 0x45 && is_whole(p, p->length, false)))
		return or_fast_form(p, cached_to_n6(p, bpf_ntohl(gtp->teid), false));
	return is_whole(p, p->length, true) ? or_fast_form(p, cached_to_n6(p, bpf_ntohl(gtp->teid), true)) : GIVE_UP;
}

// The frame is UDP for a tunnel address and the port of GTP-U.
static __always_inline int plain_gtpu(struct packet *p, void *frame, __u32 offset, __u32 size)
{
	const struct gtpuhdr *gtp = frame + offset;

	p->gtp = offset;
	if (unlikely((void *)&gtp->extension[4 + sizeof(struct iphdr)] > frame_end(p->ctx) ||
		     !reaches(((struct udphdr *)gtp)[-1].len, offset - sizeof(struct udphdr), size) ||
		     !reaches(gtp->length, offset + GTPU_MANDATORY, size)))
		return GIVE_UP;
	const __u32 kind = word_at(__u16, gtp, 0);

	if (likely((kind | GTPU_SEQUENCE) == (PLAIN_GPDU | GTPU_EXTENSION | GTPU_SEQUENCE) &&
		   word_at(__u16, &gtp->next, 0) == SHORT_CONTAINER && !gtp->extension[3])) {
		p->qfi = gtp->extension[2] & 0x3f;
		return plain_payload(p, gtp, sizeof(*gtp) + 4, size);
	}
	p->qfi = FOREIGN_QFI;
	if ((kind | GTPU_SEQUENCE) != (PLAIN_GPDU | GTPU_SEQUENCE))
		return GIVE_UP;
	return plain_payload(p, gtp, kind & GTPU_SEQUENCE ? sizeof(*gtp) : GTPU_MANDATORY, size);
}

static __always_inline int plain_n6(struct packet *p, __u32 instance, bool v6)
{
	p->inner = ETH_HLEN;
	if (unlikely(settings.behind_veth && unfinished_checksum(p)))
		return GIVE_UP;
	return or_fast_form(p, cached_from_n6(p, instance, v6));
}

// Tries the flow cache. It returns an XDP verdict if that has finished the frame. Otherwise the frame is unchanged and
// the result is negative: TRY_AGAIN if an entry has just been filled, the value of or_fast_form if the frame is plain,
// and GIVE_UP if only the general form can take it.
//
// In kernel N6 mode no port has ROLE_N6, so this never meets that mode's downlink.
static __always_inline int try_cache(struct xdp_md *ctx, enum role role, __u32 instance)
{
	struct packet p = {.ctx = ctx, .now = bpf_jiffies64(), .cpu_id = bpf_get_smp_processor_id(), .fast = true};
	void *frame = frame_start(ctx);
	const __u32 size = frame_end(ctx) - frame;

	p.ip = frame + ETH_HLEN;
	p.length = size - ETH_HLEN;
	const struct udphdr *udp = p.ip + sizeof(struct iphdr);

	if (unlikely((void *)(udp + 1) > frame_end(ctx)))
		return GIVE_UP;
	const __u32 first = word_at(__u32, p.ip, -2);

	if (likely((first & PLAIN_IPV4_MASK) == PLAIN_IPV4 && is_whole(&p, p.length, false))) {
		if (role & ROLE_TUNNEL && likely(udp->dest == bpf_htons(GTPU_PORT) && (word_at(__u32, p.ip, 6) & WHOLE_UDP_MASK) == WHOLE_UDP &&
						 is_tunnel_address(address_of(&p, false), false)))
			return plain_gtpu(&p, frame, GTPU_OVER_IPV4, size);
		return role & ROLE_N6 ? plain_n6(&p, instance, false) : GIVE_UP;
	}
	p.v6 = true;
	if ((__u16)first != bpf_htons(ETH_P_IPV6) || !is_whole(&p, p.length, true))
		return GIVE_UP;
	if (role & ROLE_TUNNEL && is_gtpu(&p))
		return plain_gtpu(&p, frame, GTPU_OVER_IPV6, size);
	return role & ROLE_N6 ? plain_n6(&p, instance, true) : GIVE_UP;
}

// Of several instances, only the first is tried before the general form.
static __always_inline __u32 likeliest(__u32 instances)
{
	return settings.role || instances == DEFAULT_INSTANCE ? 0 : first_instance(instances);
}

// The same, for a role and instances that are known only at run time.
__cold int try_cache_any_role(struct xdp_md *ctx, __u32 role, __u32 instances)
{
	return try_cache(ctx, possible(instances ? role : role & ~ROLE_N6), likeliest(instances));
}

static __always_inline int apply_fast(struct packet *p, __u32 cell, __u32 instances, bool v6)
{
	p->v6 = v6;
	if (p->ip + ip_size_of(p) > frame_end(p->ctx))
		return GIVE_UP;
	if (!p->gtp)
		cell = ue_entry(address_of(p, false), v6, likeliest(instances), true).cell;
	return cell ? apply_rules(p, cell) : GIVE_UP;
}

static __always_inline int choose_family(struct packet *p, __u32 cell, __u32 instances)
{
	p->ip = frame_start(p->ctx) + p->inner;
	p->length = frame_end(p->ctx) - p->ip;
	if (p->ip + sizeof(struct iphdr) > frame_end(p->ctx))
		return GIVE_UP;
	return likely(*(__u8 *)p->ip == 0x45) ? apply_fast(p, cell, instances, false) : apply_fast(p, cell, instances, true);
}

// Takes a plain frame that has no cache entry.
__cold int receive_fast(struct xdp_md *ctx, __u32 read, __u32 instances)
{
	struct packet p = {.ctx = ctx, .inner = ETH_HLEN, .fast = true};
	const __u32 offset = read >> 16 & 0xff;

	if (!offset)
		return possible(ROLE_N6) & ROLE_N6 ? choose_family(&p, 0, instances) : GIVE_UP;
	const struct gtpuhdr *gtp = frame_start(ctx) + offset;

	if (!(possible(ROLE_TUNNEL) & ROLE_TUNNEL) || (void *)gtp + GTPU_MANDATORY > frame_end(ctx))
		return GIVE_UP;
	p.gtp = offset;
	p.inner = read >> 8 & 0xff;
	p.qfi = read & 0xff;
	return choose_family(&p, teid_entry(bpf_ntohl(gtp->teid), true).cell, instances);
}
