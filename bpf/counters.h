// Counting a PDR's packets, and the credit that lets most of them skip its QERs and URRs. A counter set is split into
// shards, so that the CPU which sees most of its traffic needs no atomics. admit.h and cache_fill.h grant credit.
// usage.h, hop.h and the agent revoke it.
#pragma once

#include "maps.h"

static __always_inline __s32 ahead(const __u32 *mark, const struct counter_shard *shard)
{
	return READ_ONCE(*mark) - (__u32)READ_ONCE(shard->bytes);
}

static __always_inline bool has_credit(const struct counter_shard *shard, __s32 length)
{
	const __u32 end = READ_ONCE(shard->bytes) + length;

	return (__s32)(READ_ONCE(shard->qer_credit_end) - end) >= 0 && (__s32)(READ_ONCE(shard->urr_credit_end) - end) >= 0;
}

static __always_inline void count_own(struct counter_shard *shard, __u32 length)
{
	WRITE_ONCE(shard->bytes, shard->bytes + length);
	WRITE_ONCE(shard->packets, shard->packets + 1);
}

static __always_inline void count_shared(struct counter_shard *shard, __u32 length)
{
	__sync_fetch_and_add(&shard->bytes, length);
	__sync_fetch_and_add(&shard->packets, 1);
}

// Revokes a shard's URR credit, so that its next packet is checked against every rule.
static __always_inline void revoke(struct counter_shard *shard)
{
	if (ahead(&shard->urr_credit_end, shard) > 0)
		WRITE_ONCE(shard->urr_credit_end, READ_ONCE(shard->bytes));
}

static __always_inline void revoke_cache_entries(const struct counter_set *counter_set)
{
	__u32 next = READ_ONCE(counter_set->cache_entries);

	for (int i = 0; i < MAX_CACHE_ENTRIES && next; i++) {
		struct cache_entry *s = cache_entry_at(next - 1);

		revoke(&s->shard);
		next = s->next;
	}
}
