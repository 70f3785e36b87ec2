// The rates of QERs (TS 29.244 clause 5.2.5). admit.h first tests all of a packet's meters, and charges them only if it
// passes every one.
//
// A bucket is one word: the time up to which its traffic has been paid for. A packet conforms while that is no more
// than a burst ahead, whatever the packet's size, and what two CPUs take at once is owed by later packets.
#pragma once

#include "maps.h"

// No debt is this long (73 minutes), so such a bucket is new, or the clock has wrapped.
#define STALE_TICKS (1LL << 50)

// What the QERs and URRs that one packet has met so far say about it.
struct verdict {
	__u64 ticks;  // the time, once a meter has needed it
	__u32 length; // of the packet
	__u32 unpaid; // bytes to charge; zero if the shard has paid ahead
	__u32 quota_action;
	bool uplink;
	bool exhausted; // a quota is used up
	bool usage_event;
	bool event_if_policed;
	bool event_if_stopped;
	bool near_limit; // so the next packet has to be checked too
	bool guaranteed;
	bool policed;
	bool tight; // a bucket is too low to pay ahead from
};

static __always_inline __u64 *bucket_of(const struct rule_ref *ref)
{
	union cell *cell = cell_at(ref->cell);

	return cell ? &cell->words[ref->word & 7] : NULL;
}

static __always_inline __s64 debt_of(__u64 paid_until, struct verdict *v)
{
	if (!v->ticks)
		v->ticks = bpf_ktime_get_ns() << TICK_SHIFT;
	__s64 debt = paid_until - v->ticks;

	return debt > STALE_TICKS ? -STALE_TICKS : debt;
}

// A Packet Rate's word is the end of its window, above the count within it.
static __always_inline bool window_is_over(__u64 word)
{
	return word >> WINDOW_SHIFT <= bpf_jiffies64();
}

static __always_inline void test_meter(const struct rule_ref *ref, struct verdict *v)
{
	__u64 *bucket = bucket_of(ref);

	if (!bucket)
		return;
	__u64 word = READ_ONCE(*bucket);

	if (ref->kind == REF_PACKETS) {
		v->near_limit = true;
		v->policed |= (window_is_over(word) ? 0 : word & ((1 << WINDOW_SHIFT) - 1)) >= ref->cost;
		return;
	}
	if (!v->unpaid)
		return;
	__s64 debt = debt_of(word, v), burst = ref->span;

	v->tight |= debt > burst - (burst >> 2);
	if (ref->kind == REF_GUARANTEE)
		v->guaranteed = debt <= burst;
	else if (debt > burst && !(ref->kind == REF_YIELDING_RATE && v->guaranteed))
		v->policed = true;
}

static __always_inline void charge_meter(const struct rule_ref *ref, struct verdict *v)
{
	__u64 *bucket = bucket_of(ref);

	if (!bucket)
		return;
	__u64 word = READ_ONCE(*bucket);

	if (ref->kind == REF_PACKETS) {
		if (window_is_over(word))
			__sync_val_compare_and_swap(bucket, word, (bpf_jiffies64() + ref->span) << WINDOW_SHIFT);
		__sync_fetch_and_add(bucket, 1);
		return;
	}
	if (!v->unpaid || (ref->kind == REF_GUARANTEE && !v->guaranteed))
		return;
	__s64 debt = debt_of(word, v);

	// Guaranteed traffic is taken out of a shared rate, but runs up no lasting debt there.
	if (ref->kind == REF_YIELDING_RATE && debt > 2 * (__s64)ref->span)
		return;
	// The whole burst is for TCP to make up for a pause. After a long silence half will do,
	// and keeps a short transfer closer to its rate.
	if (debt < 0)
		__sync_val_compare_and_swap(bucket, word, v->ticks + (debt < -4 * (__s64)ref->span ? ref->span / 2 : 0));
	__sync_fetch_and_add(bucket, (v->unpaid * (ref->cost >> COST_SHIFT)) +
					     (v->unpaid * (ref->cost & ((1 << COST_SHIFT) - 1)) >> COST_SHIFT));
}
