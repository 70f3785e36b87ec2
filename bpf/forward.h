// The last stage applies the FAR of an admitted packet (TS 29.244 clause 5.2.3). It removes the tunnel's headers and
// sends the packet to N6, or writes new ones and sends it into a tunnel. A packet that XDP cannot send itself, because
// its next hop is unresolved or it is too large, goes to the agent.
#pragma once

#include "admit.h"
#include "gtpu.h"
#include "transport.h"

#define ORDER_DEADLINE (settings.hz / 10)

static __always_inline void count_forwarded(const struct packet *p, __u32 slice, bool uplink)
{
	struct traffic *traffic = &p->cpu->forwarded[slice % MAX_SLICES][uplink];

	traffic->packets++;
	traffic->bytes += p->length;
}

// Such a frame is not plain, so the fast form never has one.
static __always_inline bool cannot_redirect(const struct packet *p)
{
	return !p->fast && settings.single_buffer && bpf_xdp_get_buff_len(p->ctx) > (__u32)(frame_end(p->ctx) - frame_start(p->ctx));
}

static __always_inline int send(const struct packet *p, const struct compiled_pdr *a, __u32 ifindex, __u32 tag)
{
	if (unlikely(tag) && !add_tag(p->ctx, tag))
		return drop_admitted(a, p->length, DROP_NO_HEADROOM);
	count_forwarded(p, a->slice, a->flags & FLAG_UPLINK);
	return bpf_redirect(ifindex, 0);
}

// Has the agent send a finished packet, and count it. While its next hop is unresolved, and
// for a moment after, later packets follow it, so that they do not overtake it.
static __always_inline int send_slowly(struct xdp_md *ctx, const struct compiled_pdr *a, struct punt *punt, bool unresolved)
{
	struct queue *queue = element(&queues, punt->queue);

	if (!a)
		return XDP_DROP;
	punt->session = a->session;
	punt->unresolved = unresolved;
	punt->slice = a->slice;
	punt->instance = a->instance;
	punt->counter_set = a->counter_set;
	punt->uplink = a->flags & FLAG_UPLINK;
	if (queue && unresolved)
		WRITE_ONCE(queue->deadline, bpf_jiffies64() + ORDER_DEADLINE);
	int reason = queue ? punt_in_order(ctx, punt, queue) : punt_frame(ctx, punt);

	return reason ? drop_admitted(a, punt->length, reason) : XDP_DROP;
}

__cold int to_n6_slowly(struct xdp_md *ctx, const struct compiled_pdr *a, const struct next_hop *hop, __u32 length)
{
	if (!hop)
		return XDP_DROP;
	struct punt punt = {.length = length, .queue = hop->queue, .mtu = hop->mtu, .kind = PUNT_TO_N6, .link = hop->link};

	__builtin_memcpy(punt.gateway, hop->gateway, sizeof(punt.gateway));
	return send_slowly(ctx, a, &punt, !*(__u64 *)hop->macs);
}

__cold int to_tunnel_slowly(struct xdp_md *ctx, const struct compiled_pdr *a, __u32 queue, __u32 length, __u32 unresolved)
{
	struct punt punt = {.length = length, .queue = queue, .kind = PUNT_TO_TUNNEL};

	return send_slowly(ctx, a, &punt, unresolved);
}

static __always_inline void write_ethernet(void *eth, const struct next_hop *hop, bool v6)
{
	*(__u64 *)eth = *(__u64 *)hop->macs;
	*(__u32 *)(eth + 8) = *(__u32 *)&hop->macs[8];
	*(__be16 *)(eth + 2 * ETH_ALEN) = bpf_htons(v6 ? ETH_P_IPV6 : ETH_P_IP);
}

static __always_inline int to_n6(const struct packet *p, const struct compiled_pdr *a, const struct next_hop *hop)
{
	if (likely(hop->routed))
		decrement_ttl(p);
	if (unlikely(a->tos_mask))
		mark(p, a->tos, a->tos_mask);
	if (bpf_xdp_adjust_head(p->ctx, p->inner - ETH_HLEN))
		return drop_admitted(a, p->length, DROP_INTERNAL);
	void *eth = frame_start(p->ctx);

	if (eth + ETH_HLEN > frame_end(p->ctx))
		return drop_admitted(a, p->length, DROP_INTERNAL);
	write_ethernet(eth, hop, p->v6);
	trim(p);
	if (cannot_redirect(p))
		return hop->routed && hop->link ? to_n6_slowly(p->ctx, a, hop, p->length) : drop_admitted(a, p->length, DROP_TOO_BIG);
	// Whoever routes a packet fragments it.
	if (!p->fast && (!hop->ifindex || (p->length > hop->mtu && hop->routed)))
		return to_n6_slowly(p->ctx, a, hop, p->length);
	return send(p, a, hop->ifindex, hop->tag);
}

// Over IPv6 the UDP checksum is not optional (RFC 8200 clause 8.1).
static __always_inline int set_udp6_checksum(struct xdp_md *ctx, __u32 udp_length)
{
	return set_checksum(ctx, ETH_HLEN + __builtin_offsetof(struct ipv6hdr, saddr), 2 * sizeof(struct in6_addr) + udp_length,
			    bpf_htons(udp_length + IPPROTO_UDP), ETH_HLEN + sizeof(struct ipv6hdr) + UDP_CHECKSUM);
}

// A relay keeps the GTP-U header that it got, with PDCP numbers and whatever else is in
// it, unless a container has to be added, replaced or removed.
static __always_inline bool keeps_header(const struct packet *p, const struct compiled_pdr *a)
{
	if (!p->gtp)
		return false;
	return p->qfi == FOREIGN_QFI ? !a->container_size : a->flags & FLAG_KEEP_CONTAINER;
}

static __always_inline void write_gtpu(struct gtpuhdr *gtp, const struct compiled_pdr *a)
{
	*(__u16 *)gtp = GTPU_GPDU << 8 | GTPU_V1 | (a->container_size ? GTPU_EXTENSION : 0);
	if (!a->container_size)
		return;
	__u32 *words = (__u32 *)&gtp->sequence;
	__u32 container = a->container_size / 4 | a->container[0] << 8 | a->container[1] << 16 | a->container[2] << 24;

	words[0] = bpf_htonl(EXT_CONTAINER);
	words[1] = container;
	if (unlikely(a->container_size > 4))
		words[2] = 0;
}

static __always_inline void write_ip(const struct packet *p, void *eth, const struct path *path, __u32 udp_length,
				     __u8 tos, bool v6)
{
	const __u64 *from = (const __u64 *)path->header;
	__u64 *to = eth;

	// The last word runs into the UDP header, which is written afterwards.
#pragma unroll
	for (int i = 0; i < (v6 ? 7 : 5); i++)
		to[i] = from[i];
	if (v6) {
		struct ipv6hdr *ip = eth + ETH_HLEN;

		*(__be16 *)ip = bpf_htons(0x6000 | tos << 4);
		ip->payload_len = bpf_htons(udp_length);
		return;
	}
	struct iphdr *ip = eth + ETH_HLEN;
	// Routers may fragment the packet, so its ID must not repeat soon.
	__u16 id = ++p->cpu->identification + p->cpu_id * 0x9e37;
	__u16 length = bpf_htons(udp_length + sizeof(*ip));

	ip->tos = tos;
	ip->tot_len = length;
	ip->id = id;
	ip->check = ~fold(path->sum + (tos << 8) + length + id);
}

static __always_inline void write_tunnel(const struct packet *p, void *eth, const struct path *path, const struct compiled_pdr *a,
					 __be32 teid, __u32 udp_length, __u8 tos, bool keep, bool v6)
{
	struct udphdr *udp = eth + ETH_HLEN + (v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	struct gtpuhdr *gtp = (void *)(udp + 1);

	write_ip(p, eth, path, udp_length, tos, v6);
	*(__u64 *)udp = bpf_htons(GTPU_PORT) * 0x10001ULL | (__u64)bpf_htons(udp_length) << 32;
	if (!keep)
		write_gtpu(gtp, a);
	gtp->length = bpf_htons(udp_length - sizeof(*udp) - GTPU_MANDATORY);
	gtp->teid = teid;
}

static __always_inline int to_tunnel(const struct packet *p, const struct compiled_pdr *a, struct tunnel to, bool v6)
{
	const __u32 ip_size = v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
	union cell *cell = cell_at(lookup_entry_at(settings.first_peer_entry + to.peer).cell);
	bool keep = keeps_header(p, a);
	__u32 gtp_size = keep ? p->inner - p->gtp : a->container_size ? sizeof(struct gtpuhdr) + a->container_size : GTPU_MANDATORY;
	__u32 udp_length = sizeof(struct udphdr) + gtp_size + p->length;

	if (!cell || !to.exists)
		return drop_admitted(a, p->length, DROP_INTERNAL);
	const struct path *path = &cell->path;

	if (!p->gtp && (p->fast || !settings.kernel_n6))
		decrement_ttl(p);
	if (bpf_xdp_adjust_head(p->ctx, p->inner - gtp_size - sizeof(struct udphdr) - ip_size - ETH_HLEN))
		return drop_admitted(a, p->length, DROP_NO_HEADROOM);
	void *eth = frame_start(p->ctx);

	if (eth + ETH_HLEN + ip_size + sizeof(struct udphdr) + sizeof(struct gtpuhdr) + 8 > frame_end(p->ctx))
		return drop_admitted(a, p->length, DROP_INTERNAL);
	write_tunnel(p, eth, path, a, to.teid, udp_length, a->tos, keep, v6);
	trim(p);

	bool fits = ip_size + udp_length <= path->mtu && !cannot_redirect(p);

	if (likely(path->ifindex && fits && !must_wait(to.peer, p->now))) {
		int reason = v6 ? set_udp6_checksum(p->ctx, udp_length) : DROP_NONE;

		if (reason)
			return drop_admitted(a, p->length, reason);
		return send(p, a, path->ifindex, path->marks & PATH_TAG_MASK);
	}
	// The kernel fragments what does not fit. That must not slow the peer's other traffic.
	return to_tunnel_slowly(p->ctx, a, fits || !path->ifindex ? to.peer : NO_QUEUE, p->length, !path->ifindex);
}
