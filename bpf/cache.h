// The flow cache is the first form that fast.h tries. It sends a plain frame that meets no filter to N6, or from there
// into a tunnel over IPv4, and reads only one cache line of its session. If it cannot, it returns GIVE_UP with the
// frame unchanged. cache_fill.h fills its entries.
#pragma once

#include "forward.h"
#include "cache_fill.h"
#include "route.h"

#define TRY_AGAIN (-2) // with the cache entry that has just been filled

static __always_inline bool can_take(const struct packet *p, const struct cache_entry *s)
{
	return s->owner == p->cpu_id + 1 && has_credit(&s->shard, p->length);
}

// Handles a cache miss. An entry that belongs to another CPU or another session is left alone. So is, for a while, one
// that could not be filled, since trying costs more than the fast form does.
static __always_inline int miss(const struct packet *p, struct cache_entry *s, bool same_key, __u64 key, __u32 way, __u32 detail)
{
	if ((READ_ONCE(s->counter_set) && (!same_key || s->owner != p->cpu_id + 1)) || s->refused == refusal_stamp(p->now))
		return GIVE_UP;
	return fill_cache_entry(key, way, detail, p->length) ? TRY_AGAIN : GIVE_UP;
}

static __always_inline void count(const struct packet *p, struct cache_entry *s, bool uplink)
{
	count_own(&s->shard, p->length);
	s->last = p->now;
	count_forwarded(p, s->slice, uplink);
}

static __always_inline int leave(const struct packet *p, __u32 ifindex, __u32 tag)
{
	if (unlikely(tag))
		add_tag(p->ctx, tag); // there is room
	int verdict = bpf_redirect(ifindex, 0);

	__builtin_assume(verdict >= 0);
	return verdict;
}

static __always_inline int cached_to_n6(struct packet *p, __u32 teid, bool v6)
{
	struct cache_entry *s = cache_entry_of_teid(teid);
	struct next_hop *hop;

	p->v6 = v6;
	if (unlikely(s->key != teid || !can_take(p, s)))
		return miss(p, s, s->key == teid, teid, WAY_UP, p->qfi);
	__u64 source = address_of(p, true).words[0];

	p->cpu = cpu_at(p->cpu_id);
	if (unlikely(!(s->families & 1 << v6) || source != (v6 ? s->ue6 : s->ue4) || (p->qfi ^ s->qfi) & s->qfi_mask))
		return GIVE_UP;
	if (unlikely(ttl_of(p) <= 1 || protocol_of(p) == IPPROTO_NONE || may_be_syn(p) || find_next_hop(p, s->instance, &hop) ||
		     p->length > hop->mtu))
		return GIVE_UP;
	count(p, s, true);
	if (likely(hop->routed))
		decrement_ttl(p);
	// The new Ethernet header goes where the end of the tunnel's headers was.
	write_ethernet(p->ip - ETH_HLEN, hop, v6);
	bpf_xdp_adjust_head(p->ctx, p->inner - ETH_HLEN); // forwards within the frame, which cannot fail
	return leave(p, hop->ifindex, hop->tag);
}

static __always_inline int cached_into_tunnel(struct packet *p, struct cache_entry *s, const struct path *path, bool container)
{
	const struct compiled_pdr a = {.container_size = container ? 4 : 0, .container = {0, s->qfi}};
	const int added = GTPU_OVER_IPV4 - ETH_HLEN + (container ? sizeof(struct gtpuhdr) + 4 : GTPU_MANDATORY);
	const __u32 udp_length = added - sizeof(struct iphdr) + p->length;

	if (unlikely(sizeof(struct iphdr) + udp_length > path->mtu))
		return GIVE_UP;
	if (unlikely(path->marks & PATH_TAG_MASK) && (bpf_xdp_adjust_head(p->ctx, -added - TAG_SIZE) || bpf_xdp_adjust_head(p->ctx, added + TAG_SIZE)))
		return GIVE_UP;
	if (unlikely(bpf_xdp_adjust_head(p->ctx, -added)))
		return GIVE_UP;
	void *eth = frame_start(p->ctx);

	p->ip = eth + ETH_HLEN + added;
	if (p->ip + ip_size_of(p) > frame_end(p->ctx))
		return XDP_ABORTED; // it was there before
	p->cpu = cpu_at(p->cpu_id);
	decrement_ttl(p);
	write_tunnel(p, eth, path, &a, s->teid, udp_length, s->tos, false, false);
	count(p, s, false);
	return leave(p, path->ifindex, path->marks & PATH_TAG_MASK);
}

static __always_inline int cached_from_n6(struct packet *p, __u32 instance, bool v6)
{
	p->v6 = v6;
	const __u64 ue = address_of(p, false).words[0];
	struct cache_entry *s = cache_entry_at(place_of_ue(ue, v6));
	const bool same_key = (v6 ? s->ue6 : s->key) == ue && s->instance == instance;

	if (unlikely(!same_key || !can_take(p, s)))
		return miss(p, s, same_key, ue, v6 ? WAY_DOWN6 : WAY_DOWN4, instance);
	if (unlikely(ttl_of(p) <= 1 || may_be_syn(p) || must_wait(s->peer, p->now)))
		return GIVE_UP;
	const union cell *path = cell_at(lookup_entry_at(settings.first_peer_entry + s->peer).cell);

	if (unlikely(!path || !path->path.ifindex))
		return GIVE_UP;
	return likely(s->qfi) ? cached_into_tunnel(p, s, &path->path, true) : cached_into_tunnel(p, s, &path->path, false);
}
