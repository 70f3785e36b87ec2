// Counting on the lanes of an account, and their leases.
#pragma once

#include "maps.h"

static __always_inline __s32 ahead(const __u32 *mark, const struct lane *lane)
{
	return READ_ONCE(*mark) - (__u32)READ_ONCE(lane->bytes);
}

static __always_inline bool is_leased(const struct lane *lane, __s32 length)
{
	const __u32 end = READ_ONCE(lane->bytes) + length;

	return (__s32)(READ_ONCE(lane->paid) - end) >= 0 && (__s32)(READ_ONCE(lane->checked) - end) >= 0;
}

static __always_inline void count_own(struct lane *lane, __u32 length)
{
	WRITE_ONCE(lane->bytes, lane->bytes + length);
	WRITE_ONCE(lane->packets, lane->packets + 1);
}

static __always_inline void count_shared(struct lane *lane, __u32 length)
{
	__sync_fetch_and_add(&lane->bytes, length);
	__sync_fetch_and_add(&lane->packets, 1);
}

// Has a lane's next packet looked at.
static __always_inline void revoke(struct lane *lane)
{
	if (ahead(&lane->checked, lane) > 0)
		WRITE_ONCE(lane->checked, READ_ONCE(lane->bytes));
}

static __always_inline void revoke_cache_entries(const struct account *account)
{
	__u32 next = READ_ONCE(account->cache_entries);

	for (int i = 0; i < MAX_CACHE_ENTRIES && next; i++) {
		struct cache_entry *s = cache_entry_at(next - 1);

		revoke(&s->lane);
		next = s->next;
	}
}
