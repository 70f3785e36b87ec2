// Where a port's frames enter. This tries the flow cache and the fast form (fast.h), and has the parser of the general
// form. That tells GTP-U from N6 traffic, finds the packet's lookup entry, and calls the stages of pipeline.h. A frame
// that is not for the UPF passes to the host.
#pragma once

#include "fast.h"

// The agent relays an End Marker, after the packets that it still has of that tunnel.
__cold int pass_end_marker(struct xdp_md *ctx, __u32 teid)
{
	struct lookup_entry entry = teid_entry(teid, false);
	union cell *default_pdr = cell_at(entry.cell);
	struct cpu *cpu = this_cpu();

	if (!default_pdr)
		return XDP_DROP;
	struct punt punt = {.session = default_pdr->pdr.session, .teid = teid, .kind = PUNT_END_MARKER};
	int reason = entry.cell ? punt_frame(ctx, &punt) : DROP_UNKNOWN_TEID;

	return reason ? drop(cpu, reason) : XDP_DROP;
}

static __always_inline int tunnel_payload(struct packet *p, __u32 default_pdr, __u32 gtp_end, bool v6)
{
	p->v6 = v6;
	if (p->ip + (v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) > frame_end(p->ctx) || !measure(p) ||
	    p->inner + p->length > gtp_end)
		return drop(p->cpu, DROP_MALFORMED);
	return apply_rules(p, default_pdr);
}

// p->ip is the outer header, and p->gtp is set.
static __always_inline int from_tunnel(struct packet *p, __u32 outer_end)
{
	const struct gtpuhdr *gtp = p->ip + p->gtp - ETH_HLEN;

	if ((void *)gtp + GTPU_MANDATORY > frame_end(p->ctx) || (gtp->flags & 0xf0) != GTPU_V1)
		return drop(p->cpu, DROP_MALFORMED);
	__u32 teid = bpf_ntohl(gtp->teid), gtp_end = p->gtp + GTPU_MANDATORY + bpf_ntohs(gtp->length);
	__u32 udp_end = p->gtp - sizeof(struct udphdr) + bpf_ntohs(((const struct udphdr *)gtp)[-1].len);

	// Each layer lies within the one around it.
	if (unlikely(gtp_end > udp_end || udp_end > outer_end || outer_end > bpf_xdp_get_buff_len(p->ctx)))
		return drop(p->cpu, DROP_MALFORMED);
	if (unlikely(gtp->type != GTPU_GPDU))
		return gtp->type == GTPU_END_MARKER ? pass_end_marker(p->ctx, teid) : XDP_PASS;
	if ((void *)&gtp->extension[4] > frame_end(p->ctx))
		return drop(p->cpu, DROP_MALFORMED);
	struct lookup_entry entry = teid_entry(teid, false);

	if (unlikely(!entry.cell)) {
		if (teid)
			signal_error(p->ctx, PUNT_UNKNOWN_TEID, 0, 0, 0);
		return drop(p->cpu, DROP_UNKNOWN_TEID);
	}
	int found = skip_gtpu(p->ctx, p->gtp, gtp->flags, gtp->next, bpf_ntohl(*(const __be32 *)gtp->extension));

	if (unlikely(found < 0)) {
		if (found == -DROP_UNSUPPORTED_EXTENSION)
			signal_error(p->ctx, PUNT_UNSUPPORTED_EXTENSION, 0, 0, 0);
		return drop(p->cpu, -found);
	}
	p->inner = found & MAX_INNER_OFFSET;
	p->qfi = found >> 16;
	p->ip = frame_start(p->ctx) + p->inner;
	if (p->ip + sizeof(struct iphdr) > frame_end(p->ctx))
		return drop(p->cpu, DROP_MALFORMED);
	if (*(__u8 *)p->ip >> 4 == 6)
		return tunnel_payload(p, entry.cell, gtp_end, true);
	return tunnel_payload(p, entry.cell, gtp_end, false);
}

static __always_inline int from_n6(struct packet *p, __u32 instances, bool v6)
{
	p->v6 = v6;
	p->gtp = 0;
	p->inner = ETH_HLEN;

	struct address to = address_of(p, false);
	__u32 instance = 0;

	if (instances != DEFAULT_INSTANCE) {
		if (!instances)
			return XDP_PASS;
		__u32 found = instances & (instances - 1) ? search_instances(to.words[0], to.words[1], v6, instances) : 0;

		instance = found ? found - 1 : first_instance(instances);
	}
	struct lookup_entry entry = ue_entry(to, v6, instance, false);

	if (unlikely(!entry.cell)) {
		if (is_in_pool(to.words[0], v6) && !is_local(to.words[0], to.words[1], v6))
			return drop(p->cpu, DROP_NO_SESSION);
		return XDP_PASS;
	}
	// A framed route may cover the host's own addresses and multicast, which stay the host's.
	if (pool_entry(to, v6) <= 0 && (!is_routable(to.words[0], v6) || is_local(to.words[0], to.words[1], v6)))
		return XDP_PASS;
	if (!measure(p))
		return drop(p->cpu, DROP_MALFORMED);
	__u32 check = settings.behind_veth ? unfinished_checksum(p) : 0;

	if (unlikely(check)) {
		int reason = set_checksum(p->ctx, ETH_HLEN + ip_size_of(p), p->length - ip_size_of(p), 0, ETH_HLEN + check);

		if (reason)
			return drop(p->cpu, reason);
	}
	return apply_rules(p, entry.cell);
}

__cold int receive_general(struct xdp_md *ctx, __u32 role, __u32 instances, __u32 released)
{
	struct packet p = {.ctx = ctx, .released = released};

	role = possible(role);
	instances = settings.role ? DEFAULT_INSTANCE : instances;
	find_cpu(&p);
	const struct ethhdr *eth = frame_start(ctx);

	p.ip = (void *)(eth + 1);
	if (p.ip + sizeof(struct iphdr) > frame_end(ctx))
		return XDP_PASS;
	// One load. The struct is packed, which would make it two.
	__be16 protocol = ((const __be16 *)p.ip)[-1];

	if (protocol == bpf_htons(ETH_P_IP)) {
		p.v6 = false;
		if (!(role & ROLE_TUNNEL) || !is_gtpu(&p))
			return role & ROLE_N6 ? from_n6(&p, instances, false) : XDP_PASS;
		p.gtp = GTPU_OVER_IPV4;
		return from_tunnel(&p, ETH_HLEN + bpf_ntohs(((struct iphdr *)p.ip)->tot_len));
	}
	if (protocol == bpf_htons(ETH_P_IPV6) && p.ip + sizeof(struct ipv6hdr) <= frame_end(ctx)) {
		p.v6 = true;
		if (!(role & ROLE_TUNNEL) || !is_gtpu(&p))
			return role & ROLE_N6 ? from_n6(&p, instances, true) : XDP_PASS;
		p.gtp = GTPU_OVER_IPV6;
		return from_tunnel(&p, ETH_HLEN + sizeof(struct ipv6hdr) + bpf_ntohs(((struct ipv6hdr *)p.ip)->payload_len));
	}
	return XDP_PASS;
}

// Takes a frame that a first try at a cache entry has not finished.
static __always_inline int receive_otherwise(struct xdp_md *ctx, int verdict, enum role role, __u32 instances)
{
	if (verdict == TRY_AGAIN)
		verdict = try_cache_any_role(ctx, role, instances);
	if (verdict < TRY_AGAIN)
		verdict = receive_fast(ctx, ~verdict, instances);
	return verdict < 0 ? receive_general(ctx, role, instances, 0) : verdict;
}

static __always_inline int receive_on_port(struct xdp_md *ctx, enum role role)
{
	int verdict = try_cache(ctx, role, 0);

	return likely(verdict >= 0) ? verdict : receive_otherwise(ctx, verdict, role, DEFAULT_INSTANCE);
}

static __always_inline int receive_by_table(struct xdp_md *ctx)
{
	const __u32 tag = tag_of(ctx), control = tag & 0xffff;
	const struct port *port = port_of(ctx->ingress_ifindex, control & PORT_VLAN_MASK);
	const __u32 role = role_of(port), instances = instances_of(port);

	if (!role || (tag && !remove_tag(ctx)))
		return XDP_PASS;
	int verdict = receive_otherwise(ctx, try_cache_any_role(ctx, role, instances), role, instances);

	if (verdict == XDP_PASS && tag)
		add_tag(ctx, control); // into the room that it left
	return verdict;
}
