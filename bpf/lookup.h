// Finding a packet's session, which is the first step of TS 29.244 clause 5.2.1. A TEID or a UE address leads to a
// lookup entry, which names the cell of a default PDR. The low bits of a TEID, or an address's offset in its pool, are
// the entry's index. Any other key has an overflow entry, found through a hash map or a trie.
#pragma once

#include "packet.h"

// Lookup entry zero is never used, so it stands for "not found".
__cold __u32 find_teid(__u32 teid)
{
	struct hash_key key = {HASH_TEID};
	__u32 *entry;

	*(__u32 *)key.value = bpf_htonl(teid);
	entry = bpf_map_lookup_elem(&names, &key);
	return entry ? *entry : 0;
}

static __always_inline struct lookup_entry teid_entry(__u32 teid, bool fast)
{
	struct lookup_entry entry = lookup_entry_at(teid & settings.teid_mask);

	if (likely(entry.tag == teid && entry.cell))
		return entry;
	return fast ? (struct lookup_entry){} : lookup_entry_at(find_teid(teid));
}

// Looks outside the pools: first for an address or a /64, then for a route.
__cold __u32 find_ue(__u64 high, __u64 low, __u32 v6, __u32 instance)
{
	struct hash_key key = {v6 ? HASH_UE6 : HASH_UE4, instance};
	struct route_key route = {32 + 128, v6, instance};
	__u32 *entry;

	put_address(key.value, high, 0, v6);
	entry = bpf_map_lookup_elem(&names, &key);
	if (entry)
		return *entry;
	put_address(route.address, high, low, v6);
	entry = bpf_map_lookup_elem(&framed_routes, &route);
	return entry ? *entry : 0;
}

#define OUTSIDE_POOLS (-1L)

// Returns the number of the address's lookup entry in the default instance, zero if its pool has none
// for it, or OUTSIDE_POOLS.
static __always_inline long pool_entry(struct address a, bool v6)
{
	__u64 value = v6 ? bpf_be64_to_cpu(a.words[0]) : bpf_ntohl(a.words[0]);

#pragma unroll
	for (__u32 i = 0; i < MAX_POOLS; i++) {
		const volatile struct pool *pool = &settings.pools[v6][i];

		if (i >= settings.pool_count[v6])
			break;
		__u64 offset = value - pool->base;

		if (likely(offset < pool->entries))
			return (__u32)(pool->first_entry + offset);
		if (offset <= pool->last)
			return 0;
	}
	return OUTSIDE_POOLS;
}

static __always_inline struct lookup_entry ue_entry(struct address a, bool v6, __u32 instance, bool fast)
{
	long index = pool_entry(a, v6);

	if (likely(index > 0)) {
		struct lookup_entry entry = lookup_entry_at(index + instance * settings.pool_entries);

		if (likely(entry.cell))
			return entry;
	}
	return fast ? (struct lookup_entry){} : lookup_entry_at(find_ue(a.words[0], a.words[1], v6, instance));
}

__cold int is_in_pool(__u64 high, __u32 v6)
{
	struct address a = {{high}};

	return (v6 ? pool_entry(a, true) : pool_entry(a, false)) != OUTSIDE_POOLS;
}

// Returns the session that has the address, plus one, or zero.
__cold __u32 owner_of(__u64 high, __u64 low, __u32 v6, __u32 instance)
{
	struct address a = {{high, low}};
	struct lookup_entry entry = v6 ? ue_entry(a, true, instance, false) : ue_entry(a, false, instance, false);

	return entry.cell ? entry.tag + 1 : 0;
}

// Of a set of instances, the one that is searched first. The default one is the last.
static __always_inline __u32 first_instance(__u32 instances)
{
	__u32 first = 0;

#pragma unroll
	for (__u32 step = MAX_INSTANCES / 2; step; step /= 2)
		first += (-(instances >> first >> step) >> 31) * step;
	return first;
}

// Returns the first of some instances in which a session has the address, plus one, or zero.
__cold __u32 search_instances(__u64 high, __u64 low, __u32 v6, __u32 instances)
{
	for (__u32 n = MAX_INSTANCES; n; n--) {
		if (instances >> (n - 1) & 1 && owner_of(high, low, v6, n - 1))
			return n;
	}
	return 0;
}

static __always_inline bool is_routable(__u64 high, bool v6)
{
	__u32 top = bpf_ntohs(high);

	if (v6)
		return top != 0 && (top & 0xffc0) != 0xfe80 && top < 0xff00;
	return top >> 8 != 0 && top >> 8 != 127 && top != 0xa9fe && top >> 12 != 0xe && top != 0xffff;
}

// Returns an enum locality.
__cold int is_local(__u64 high, __u64 low, __u32 v6)
{
	struct hash_key key = {HASH_LOCAL};
	__u32 *locality;

	put_address(key.value, high, low, v6);
	locality = bpf_map_lookup_elem(&names, &key);
	return locality ? *locality : NOT_LOCAL;
}

// Whether the UE's end of a tunnelled packet belongs to the session.
static __always_inline bool is_own(const struct packet *p, const struct compiled_pdr *default_pdr)
{
	struct address a = either_address(p, default_pdr->flags & FLAG_UPLINK);

	if (likely(p->v6 ? a.words[0] == default_pdr->ue6 && default_pdr->flags & FLAG_HAS_UE6
			 : a.words[0] == default_pdr->ue4 && default_pdr->flags & FLAG_HAS_UE4))
		return true;
	return !p->fast && default_pdr->flags & FLAG_MORE_PREFIXES &&
	       owner_of(a.words[0], a.words[1], p->v6, default_pdr->instance) == default_pdr->session + 1;
}
