// The classifier finds a packet's PDR once its session is known (TS 29.244 clause 5.2.1). The agent has turned the PDIs
// of one TEID or UE address into filters in order of precedence, so the first that matches decides. An index and
// prefilters spare most of the comparisons. A packet that matches no filter takes the default PDR.
#pragma once

#include "fragments.h"

#define MAX_V6_EXTENSIONS 8
#define MAX_L4_OFFSET 2047
#define NOT_DECIDED ~0U
// With a drop reason, this is what the classifier returns for a packet that it cannot classify. No cell is so far from
// a default PDR.
#define UNCLASSIFIED (1U << 31)
#define MORE_FRAGMENTS_V4 0x2000
#define FRAGMENT_OFFSET_V4 0x1fff
#define MORE_FRAGMENTS_V6 0x0001
#define FRAGMENT_OFFSET_V6 0xfff8

static __always_inline bool in_prefix(const __u64 *address, const __u64 *prefix, __u32 bits)
{
	if (bits <= 64)
		return !bits || !((address[0] ^ prefix[0]) >> (64 - bits));
	return address[0] == prefix[0] && !((address[1] ^ prefix[1]) >> (128 - bits));
}

static __always_inline bool has_ports(const struct filter *f, __u32 remote, __u32 ue)
{
	return remote >= f->remote_ports[0] && remote <= f->remote_ports[1] && ue >= f->ue_ports[0] && ue <= f->ue_ports[1];
}

static __always_inline __u32 prefilters_of(const struct compiled_pdr *default_pdr)
{
	return default_pdr->prefilter_count & ~BY_UE_PORT;
}

// Tests the rest of a filter whose pattern the packet has. Returns how many cells after the default PDR the filter's
// PDR is, or zero if the packet does not match.
__cold __u32 try_filter(const struct flow *flow, __u32 index)
{
	union cell *cell = cell_at(index);

	if (!cell || !flow)
		return 0;
	const struct filter *f = &cell->filter;

	if (f->needs & ~flow->fields.has || (flow->fields.tos & f->tos_mask) != f->tos)
		return 0;
	if (!has_ports(f, flow->fields.remote_port, flow->fields.ue_port))
		return 0;
	if ((f->needs & NEED_SPI && flow->fields.spi != f->spi) || (f->needs & NEED_LABEL && flow->fields.label != f->label))
		return 0;
	if ((!f->simple && !in_prefix(flow->remote, f->remote, f->remote_bits)) || !in_prefix(flow->ue, f->ue, f->ue_bits))
		return 0;
	return f->pdr_offset;
}

#define PREFILTERS_A_SCAN 16 // in two loops, as with a URR's members

__cold __u32 scan(const struct flow *flow, __u64 key, __u32 prefilters, __u32 count, __u32 filters)
{
	for (__u32 i = 0; i < PREFILTERS_A_SCAN && i < count; i++) {
		union cell *cell = cell_at(prefilters + i);

		if (!cell)
			break;
#pragma unroll
		for (__u32 j = 0; j < 4; j++) {
			const struct pattern *pattern = &cell->prefilter.patterns[j];

			if (unlikely((key & pattern->mask) == pattern->value)) {
				__u32 pdr_offset = try_filter(flow, filters + i * 4 + j);

				if (pdr_offset)
					return pdr_offset;
			}
		}
	}
	return 0;
}

// Goes through the prefilters from that of a filter on.
static __always_inline __u32 search(const struct flow *flow, __u64 key, __u32 prefilters, __u32 count, __u32 from)
{
	for (__u32 round = 0, i = from / 4; round < MAX_FILTERS / 4 / PREFILTERS_A_SCAN && i < count; round++, i += PREFILTERS_A_SCAN) {
		__u32 pdr_offset = scan(flow, key, prefilters + i, count - i, prefilters + count + i * 4);

		if (pdr_offset)
			return pdr_offset;
	}
	return 0;
}

static __always_inline bool is_v6_extension(__u32 next)
{
	return next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_FRAGMENT || next == IPPROTO_DSTOPTS;
}

// Follows the chain that starts with the flow's protocol, and leaves the upper protocol there. Returns
// the offset of that header, or zero if the packet has none within reach, as a later fragment has not.
__cold __u32 skip_v6_extensions(struct xdp_md *ctx, struct flow *flow, __u32 at, __u32 end)
{
	if (!flow)
		return 0;
	for (int i = 0; i < MAX_V6_EXTENSIONS && is_v6_extension(flow->fields.protocol); i++) {
		struct {
			__u8 next, length;
			__be16 fragment;
			__u32 identification;
		} header;

		if (bpf_xdp_load_bytes(ctx, at, &header, sizeof(header)))
			return 0;
		const bool fragment_header = flow->fields.protocol == IPPROTO_FRAGMENT;

		at += fragment_header ? 8 : 8 + header.length * 8;
		if (at > end)
			return 0;
		// With no offset and no more to come, a fragment is a whole datagram (RFC 6946).
		if (fragment_header && header.fragment & bpf_htons(FRAGMENT_OFFSET_V6 | MORE_FRAGMENTS_V6)) {
			if (flow->fragment)
				return 0;
			flow->datagram = header.identification;
			if (header.fragment & bpf_htons(FRAGMENT_OFFSET_V6)) {
				flow->fragment = LATER_FRAGMENT;
				return 0;
			}
			flow->fragment = FIRST_FRAGMENT;
		}
		flow->fields.protocol = header.next;
	}
	return is_v6_extension(flow->fields.protocol) ? 0 : at;
}

// Returns whether the packet has the octets of its upper header that filters look at.
static __always_inline bool read_upper(struct xdp_md *ctx, struct flow *flow, __u64 at, __u32 end, bool uplink)
{
	if (flow->fields.protocol == IPPROTO_AH)
		at = at ? at + 4 : 0;
	opaque(at);
	if (!at || at > MAX_L4_OFFSET || at + 4 > end)
		return false;
	const __be32 *header = frame_start(ctx) + at;

	if ((void *)(header + 1) > frame_end(ctx))
		return false;
	__u32 word = bpf_ntohl(READ_ONCE(*header));

	switch (flow->fields.protocol) {
	case IPPROTO_TCP:
	case IPPROTO_UDP:
	case IPPROTO_DCCP:
	case IPPROTO_SCTP:
	case IPPROTO_UDPLITE:
		flow->fields.remote_port = uplink ? word : word >> 16;
		flow->fields.ue_port = uplink ? word >> 16 : word;
		flow->fields.has |= NEED_PORTS;
		break;
	case IPPROTO_ESP:
	case IPPROTO_AH:
		flow->fields.spi = word;
		flow->fields.has |= NEED_SPI;
	}
	return true;
}

static __always_inline void read_ends(struct flow *flow, const struct packet *p, bool uplink)
{
	struct address ue = either_address(p, uplink), remote = either_address(p, !uplink);

	for (int i = 0; i < 2; i++) {
		flow->ue[i] = bpf_be64_to_cpu(ue.words[i]);
		flow->remote[i] = bpf_be64_to_cpu(remote.words[i]);
	}
}

static __always_inline __u64 key_of(const struct compiled_pdr *default_pdr, __u32 protocol, __u64 remote, __u32 remote_port, __u32 ue_port)
{
	return remote << KEY_ADDRESS_SHIFT | (default_pdr->prefilter_count & BY_UE_PORT ? ue_port : remote_port) << KEY_PORT_SHIFT |
	       protocol << KEY_PROTOCOL_SHIFT;
}

static __always_inline __u32 first_filter(const struct compiled_pdr *default_pdr, __u64 key)
{
	const union cell *cell = cell_at(default_pdr->index);

	return cell ? cell->index.first[key >> (default_pdr->filtered >> INDEX_SHIFT_AT) & 63] : NO_FILTER;
}

// Returns the offset from the default PDR to the PDR of the first filter that matches, zero if none does, or
// UNCLASSIFIED with a drop reason.
__cold __u32 classify(struct xdp_md *ctx, __u32 default_index, __u64 inner, __u32 qfi, __u32 own)
{
	union cell *default_pdr = cell_at(default_index);
	struct flow flow = {.fields = {.has = own ? NEED_OWN : 0, .qfi = qfi}};
	struct iphdr *ip = frame_start(ctx) + (inner & MAX_L4_OFFSET);
	__u32 upper, end;
	__u64 key = 0;

	if (!default_pdr || (void *)(ip + 1) > frame_end(ctx))
		return 0;
	bool uplink = default_pdr->pdr.flags & FLAG_UPLINK;

	if (ip->version == 4) {
		read_ends(&flow, &(struct packet){.ip = ip}, uplink);
		flow.fields.tos = ip->tos;
		flow.fields.protocol = ip->protocol;
		upper = inner + ip->ihl * 4;
		end = inner + bpf_ntohs(ip->tot_len);
		if (unlikely(ip->frag_off & bpf_htons(FRAGMENT_OFFSET_V4 | MORE_FRAGMENTS_V4))) {
			flow.fragment = ip->frag_off & bpf_htons(FRAGMENT_OFFSET_V4) ? LATER_FRAGMENT : FIRST_FRAGMENT;
			flow.datagram = ip->protocol << 16 | ip->id;
		}
	} else {
		struct ipv6hdr *ip6 = (void *)ip;

		if ((void *)(ip6 + 1) > frame_end(ctx))
			return 0;
		read_ends(&flow, &(struct packet){.ip = ip, .v6 = true}, uplink);
		__u32 first = bpf_ntohl(*(__be32 *)ip6);

		flow.fields.tos = first >> 20;
		flow.fields.label = first & 0xfffff;
		flow.fields.has |= NEED_LABEL;
		flow.fields.protocol = ip6->nexthdr;
		upper = inner + sizeof(*ip6);
		end = upper + bpf_ntohs(ip6->payload_len);
		if (is_v6_extension(flow.fields.protocol))
			upper = skip_v6_extensions(ctx, &flow, upper, end);
		key |= KEY_V6;
	}
	const bool has_upper = read_upper(ctx, &flow, upper, end, uplink);
	const struct compiled_pdr *a = &default_pdr->pdr;

	if (unlikely(flow.fragment)) {
		// A datagram with its ports in a later fragment would meet no filter on them (RFC 1858, RFC 7112).
		if (flow.fragment == FIRST_FRAGMENT && !has_upper)
			return UNCLASSIFIED | DROP_MALFORMED;
		if (!track_fragment(&flow, a, inner > ETH_HLEN))
			return UNCLASSIFIED | DROP_NO_FIRST_FRAGMENT;
	}
	key |= flow.fields.qfi | key_of(a, flow.fields.protocol, flow.remote[0] >> 32, flow.fields.remote_port, flow.fields.ue_port);
	const __u32 first = first_filter(a, key);

	return first == NO_FILTER ? 0 : search(&flow, key, a->index + 1, prefilters_of(a), first & ~SOLE_FILTER);
}

// The same without a call, for unfragmented TCP or UDP over IPv4 that the index and one simple filter
// decide. Returns NOT_DECIDED for the rest.
static __always_inline __u32 classify_quickly(const struct packet *p, const struct compiled_pdr *default_pdr, __u32 qfi)
{
	const struct iphdr *ip = p->ip;
	const __be16 *ports = (void *)(ip + 1);

	if (p->v6 || (void *)(ports + 2) > frame_end(p->ctx) || ip->frag_off & bpf_htons(FRAGMENT_OFFSET_V4 | MORE_FRAGMENTS_V4) ||
	    (ip->protocol != IPPROTO_TCP && ip->protocol != IPPROTO_UDP))
		return NOT_DECIDED;
	const bool uplink = default_pdr->flags & FLAG_UPLINK;
	const __u32 both = bpf_ntohl(*(const __be32 *)ports), remote_port = uplink ? both & 0xffff : both >> 16, ue_port = uplink ? both >> 16 : both & 0xffff;
	const __u64 key = key_of(default_pdr, ip->protocol, bpf_ntohl(either_address(p, !uplink).words[0]), remote_port, ue_port) | qfi;
	const __u32 first = first_filter(default_pdr, key);

	if (first == NO_FILTER)
		return 0;
	const union cell *cell = cell_at(default_pdr->index + 1 + prefilters_of(default_pdr) + (first & ~SOLE_FILTER));

	if (!cell || !cell->filter.simple)
		return NOT_DECIDED;
	const struct filter *f = &cell->filter;

	if ((key & f->pattern.mask) == f->pattern.value && has_ports(f, remote_port, ue_port) &&
	    (!f->ue_bits || !((bpf_be64_to_cpu(either_address(p, uplink).words[0]) ^ f->ue[0]) >> (64 - f->ue_bits))))
		return f->pdr_offset;
	return first & SOLE_FILTER ? 0 : NOT_DECIDED;
}
