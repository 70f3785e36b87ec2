// Filling an entry of the flow cache, after a miss in cache.h. The CPU that will use the entry copies a default PDR
// there, and takes QER and URR credit for it. An entry without credit is not used, so the agent invalidates one by
// revoking its credit, and needs to know nothing of the copy.
#pragma once

#include "hop.h"

enum way { WAY_UP, WAY_DOWN4, WAY_DOWN6 };

// Changes every 64 jiffies, and is never zero.
static __always_inline __u8 refusal_stamp(__u32 now)
{
	return now >> 5 | 1;
}

// The state of one attempt to fill a cache entry: the packet's key, and the rules that have been found for it.
struct cache_fill {
	__u64 key;
	__u64 active; // of the active-tunnel record
	struct tunnel tunnel;
	__u32 way;
	__u32 detail;        // the packet's QFI, or on N6 its instance
	__u32 entry;         // the cell that the key's lookup entry named
	__u32 default_pdr;   // whose rules apply
	__u32 active_tunnel; // a cell, or zero
	__u32 place;
};

static __always_inline __u32 look_up_cell(const struct cache_fill *l)
{
	const struct address ue = {{l->key}};

	if (l->way == WAY_UP)
		return teid_entry(l->key, false).cell;
	return (l->way == WAY_DOWN6 ? ue_entry(ue, true, l->detail, true) : ue_entry(ue, false, l->detail, true)).cell;
}

// Finds the default PDR and the tunnel. A session that hops has them while its UE stays where it is.
// The UEs of a service have none: its candidates change without their credit being revoked.
__cold int find_rules(struct cache_fill *l)
{
	union cell *cell = l ? cell_at(l->default_pdr = l->entry = look_up_cell(l)) : NULL;

	if (!cell || !l->entry)
		return false;
	const struct compiled_pdr *a = &cell->pdr;

	l->tunnel = a->tunnel;
	if (l->way == WAY_UP ? !a->candidate : !(a->flags & FLAG_FOLLOWS))
		return true;
	const struct session *session = element(&sessions, a->session);
	const struct hop_config *hop_config = session ? hop_config_of(session) : NULL;

	if (!hop_config || hop_config->provider != a->session || hop_config->lifetime || a->kind == ACTION_SHARED ||
	    !(cell = cell_at(l->active_tunnel = hop_config->active_tunnels[0])))
		return false;
	l->active = READ_ONCE(cell->active_tunnel.active);
	const __u32 serial = l->active & SERIAL_MASK;
	const struct candidate *candidate = candidate_of(hop_config, serial);

	if (!candidate)
		return false;
	l->tunnel = candidate->tunnel;
	if (l->way == WAY_UP && serial != OWN_SERIAL)
		l->default_pdr = hop_config->uplink;
	return l->way != WAY_UP || a->candidate == serial + 1;
}

// The families in which the default PDR takes every packet of the session's first address.
static __always_inline __u8 plain_families(const struct compiled_pdr *a)
{
	return ((a->flags & FLAG_HAS_UE4 ? 1 : 0) | (a->flags & FLAG_HAS_UE6 ? 2 : 0)) & ~a->filtered;
}

static __always_inline bool is_cacheable(const struct cache_fill *l, const struct compiled_pdr *a)
{
	if (l->way == WAY_UP)
		return a->kind == ACTION_N6 && !a->tos_mask && plain_families(a) &&
		       (!(a->flags & FLAG_BY_QFI) || (l->detail < FOREIGN_QFI && a->qfis >> l->detail & 1));
	if (!(l->way == WAY_DOWN6 ? plain_families(a) & 2 && l->key == a->ue6 : plain_families(a) & 1 && l->key == a->ue4))
		return false;
	return a->kind == ACTION_TUNNEL && !(a->flags & FLAG_UPLINK) && l->tunnel.exists && !l->tunnel.v6 &&
	       (!a->container_size || (a->container_size == 4 && !a->container[0] && a->container[1]));
}

// Claims a free cache entry for this CPU, and links it into a counter set as one more shard. The entry holds part of
// that set's counts from then on, so only the agent frees it, when the counter set ends.
static __always_inline bool claim(struct cache_entry *s, __u32 place, struct counter_set *counter_set, __u32 cell)
{
	const __u32 first = READ_ONCE(counter_set->cache_entries), earlier = first ? cache_entry_at(first - 1)->rank : 0;

	if (earlier >= MAX_CACHE_ENTRIES || __sync_val_compare_and_swap(&s->counter_set, 0, cell))
		return false;
	s->shard = (struct counter_shard){};
	s->last = 0;
	s->next = first;
	s->rank = earlier + 1;
	if (__sync_val_compare_and_swap(&counter_set->cache_entries, first, place + 1) != first) {
		__sync_lock_test_and_set(&s->counter_set, 0);
		return false;
	}
	s->owner = bpf_get_smp_processor_id() + 1;
	return true;
}

// Returns whether this CPU has the cache entry, with a copy of the present rules.
__cold int copy_rules(const struct cache_fill *l)
{
	union cell *default_pdr = l ? cell_at(l->default_pdr) : NULL;

	if (!l || !default_pdr || !is_cacheable(l, &default_pdr->pdr))
		return false;
	const struct compiled_pdr *a = &default_pdr->pdr;
	const struct session *session = element(&sessions, a->session);
	struct cache_entry *s = cache_entry_at(l->place);
	union cell *counter_set = cell_at(a->counter_set);

	if (!session || !counter_set || is_busy(&session->released[a->flags & FLAG_UPLINK], bpf_jiffies64()))
		return false;
	// The general form notes the time of the first packet. The next one may try again.
	if (!READ_ONCE(counter_set->counter_set.first))
		return -1;
	if (READ_ONCE(s->counter_set) == a->counter_set ? s->owner != bpf_get_smp_processor_id() + 1 : !claim(s, l->place, &counter_set->counter_set, a->counter_set))
		return false;
	// The old copy may still have credit, too short for this packet.
	revoke(&s->shard);
	s->key = l->key;
	s->ue6 = a->ue6;
	s->slice = a->slice;
	if (l->way == WAY_UP) {
		s->ue4 = a->ue4;
		s->instance = a->instance;
		s->families = plain_families(a);
		s->qfi = l->detail;
		s->qfi_mask = a->flags & FLAG_BY_QFI ? 0xff : 0;
	} else {
		s->teid = l->tunnel.teid;
		s->peer = l->tunnel.peer;
		s->instance = l->detail;
		s->qfi = a->container_size ? a->container[1] : 0;
		s->tos = a->tos;
	}
	return true;
}

// Charges the QERs for a packet and for credit beyond it, and grants URR credit. It returns false if a rate or a limit
// is too near for that. It does not count the packet.
__cold int take_credit(struct counter_shard *shard, __u32 default_pdr, __u32 length)
{
	union cell *cell = cell_at(default_pdr);

	if (!shard || !cell)
		return false;
	const struct compiled_pdr *a = &cell->pdr;
	const __s32 balance = ahead(&shard->qer_credit_end, shard);
	struct verdict v = {.length = length, .unpaid = balance < (__s32)length ? length - balance : 0, .uplink = a->flags & FLAG_UPLINK};

	visit_rules(a, &v, false);
	// The packet may yet take another form, and be metered there. What is paid here must not cost it its place.
	if (v.exhausted || v.usage_event || v.near_limit || v.policed || v.tight || length > a->credit)
		return false;
	if (v.unpaid) {
		v.unpaid += a->credit;
		visit_rules(a, &v, true);
		__sync_fetch_and_add(&shard->qer_credit_end, v.unpaid);
	}
	__sync_lock_test_and_set(&shard->urr_credit_end, shard->bytes + CREDIT_BYTES); // also a barrier
	return true;
}

// The rules may change while an entry is being filled. Whoever changes a lookup entry or an active tunnel revokes the
// credit afterwards, and this check runs after the credit is taken. So either the new credit is revoked, or the change
// is seen here.
__cold int is_current(const struct cache_fill *l)
{
	if (!l || look_up_cell(l) != l->entry)
		return false;
	const union cell *active_tunnel = l->active_tunnel ? cell_at(l->active_tunnel) : NULL;

	return !active_tunnel || READ_ONCE(active_tunnel->active_tunnel.active) == l->active;
}

// The key is a TEID, or the UE's address as on the wire. Returns whether a packet of that length can go through.
__cold int fill_cache_entry(__u64 key, __u32 way, __u32 detail, __u32 length)
{
	struct cache_fill l = {.key = key, .way = way, .detail = detail, .place = way == WAY_UP ? place_of_teid(key) : place_of_ue(key, way == WAY_DOWN6)};
	struct cache_entry *s = cache_entry_at(l.place);
	const int copied = find_rules(&l) ? copy_rules(&l) : false;

	if (copied > 0 && take_credit(&s->shard, l.default_pdr, length)) {
		if (is_current(&l))
			return true;
		revoke(&s->shard);
	} else if (copied >= 0 && l.entry) { // a packet of no session leaves no trace
		s->refused = refusal_stamp(bpf_jiffies64());
	}
	return false;
}
