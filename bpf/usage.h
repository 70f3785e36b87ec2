// The thresholds and quotas of URRs (TS 29.244 clause 5.2.2), which admit.h tests for a packet that has no credit. A
// URR's usage is the sum of its counter sets. Far from a limit, each shard gets credit and passes that many bytes
// unchecked. Near one, all credit is revoked and every packet is checked, so the limit holds to the packet.
#pragma once

#include "counters.h"
#include "meter.h"

enum { FOUND_NEAR = 1 << 0, FOUND_EVENT = 1 << 1, FOUND_EXHAUSTED = 1 << 2 };

struct sums {
	__u64 uplink;
	__u64 downlink;
	__u64 shards;
};

// Adds one of a URR's counter sets to the sums. If sums is null, it revokes that set's credit instead.
__cold int visit_member(const struct urr_limits *limits, __u32 i, struct sums *sums)
{
	if (!limits)
		return 0;
	union cell *list = cell_at(limits->members + i / 16);

	if (!list)
		return 0;
	__u64 place = i;

	opaque(place);
	__u32 member = list->members[place & 15];
	union cell *cell = cell_at(member >> 1), *next = cell_at((member >> 1) + 1);

	if (!cell || !next)
		return 0;
	struct counter_set *counter_set = &cell->counter_set;

	if (!sums) {
		revoke(&counter_set->own);
		revoke(&counter_set->shared);
		revoke_cache_entries(counter_set);
		return 0;
	}
	__u64 bytes = READ_ONCE(counter_set->shared.bytes) + (limits->before_qos ? next->drops.policed_bytes : 0);

	bytes += READ_ONCE(counter_set->own.bytes);
	sums->shards += 2;
	for (__u32 n = 0, at = READ_ONCE(counter_set->cache_entries); n < MAX_CACHE_ENTRIES && at; n++) {
		const struct cache_entry *s = cache_entry_at(at - 1);

		bytes += READ_ONCE(s->shard.bytes);
		sums->shards++;
		at = s->next;
	}
	if (member & 1)
		sums->downlink += bytes;
	else
		sums->uplink += bytes;
	return 0;
}

// The verifier walks every round of a loop, so two short loops load much sooner than a long one.
#define MEMBERS_A_RUN 24

__cold int visit_run(const struct urr_limits *limits, __u32 from, struct sums *sums)
{
	for (__u32 i = 0; limits && i < MEMBERS_A_RUN && from + i < limits->member_count; i++)
		visit_member(limits, from + i, sums);
	return 0;
}

static __always_inline void visit_members(const struct urr_limits *limits, struct sums *sums)
{
	for (__u32 i = 0; i < MAX_MEMBERS && i < limits->member_count; i += MEMBERS_A_RUN)
		visit_run(limits, i, sums);
}

// Compares one part of a URR's volume with its limits.
static __always_inline void test_part(const struct urr_limits *limits, enum volume_part part, __u64 used, __u32 added, __u64 shards,
				      __u32 *found)
{
	__u64 event_at = READ_ONCE(limits->event_at[part]), quota = READ_ONCE(limits->quota[part]);

	if (used >= quota)
		*found |= FOUND_EXHAUSTED;
	if (used + added >= event_at)
		*found |= FOUND_EVENT;
	if (used + added + shards * CREDIT_BYTES >= (event_at < quota ? event_at : quota))
		*found |= FOUND_NEAR;
	opaque(*found); // or clang keeps every comparison on the stack
}

__cold int is_over(__u32 stop_at)
{
	return stop_at && bpf_ktime_get_ns() >= stop_at * 1000000000ULL;
}

static __always_inline void test_usage(const struct rule_ref *ref, struct verdict *v)
{
	union cell *cell = cell_at(ref->cell);
	struct sums sums = {};
	__u32 found = 0;

	if (!cell)
		return;
	const struct urr_limits *limits = &cell->urr_limits;

	visit_members(limits, &sums);
	test_part(limits, PART_TOTAL, sums.uplink + sums.downlink, v->length, sums.shards, &found);
	test_part(limits, PART_UPLINK, sums.uplink, v->uplink ? v->length : 0, sums.shards, &found);
	test_part(limits, PART_DOWNLINK, sums.downlink, v->uplink ? 0 : v->length, sums.shards, &found);
	if (is_over(READ_ONCE(limits->stop_at)))
		found |= FOUND_EXHAUSTED | FOUND_NEAR;
	if (found & FOUND_NEAR) {
		v->near_limit = true;
		visit_members(limits, NULL);
	}
	if (found & FOUND_EXHAUSTED && !v->exhausted) {
		v->exhausted = true;
		v->quota_action = ref->quota_action;
	}
	v->event_if_stopped |= found & FOUND_EXHAUSTED && limits->event_if_stopped;
	if (found & FOUND_EVENT) {
		v->usage_event = true;
		v->event_if_policed |= limits->before_qos != 0;
	}
}
