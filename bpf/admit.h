// Admission decides whether a packet that has met a PDR is forwarded, buffered or dropped, and counts it. It comes
// after classification and before forward.h. Most packets pass on their shard's credit (counters.h). The others go
// through admit_slowly, which applies the gate and each QER (meter.h) and URR (usage.h), and renews the credit.
#pragma once

#include "punt.h"
#include "usage.h"

// Besides these, admission returns a drop reason, or minus the cell of a quota action.
#define ADMITTED DROP_NONE
#define MUST_BUFFER DROP_REASONS
#define MUST_FOLLOW (DROP_REASONS + 1) // packets that are being released

// Counts a packet that met a PDR and goes no further. Returns the reason.
__cold int count_pdr_drop(const struct compiled_pdr *a, __u32 length, __u32 reason)
{
	union cell *cell = a && a->counter_set ? cell_at(a->counter_set + 1) : NULL;

	if (!a || !cell)
		return reason;
	struct drop_counters *l = &cell->drops;

	// Only `upf why` reads these, as a sample, so CPUs may overwrite each other.
	WRITE_ONCE(l->reasons, l->reasons << 8 | reason);
	WRITE_ONCE(l->last, bpf_jiffies64());
	if (reason == DROP_GATE_CLOSED || reason == DROP_RATE_LIMIT) {
		__sync_fetch_and_add(&l->policed_packets, 1);
		__sync_fetch_and_add(&l->policed_bytes, length);
	}
	__u64 packets = __sync_add_and_fetch(&l->packets, 1), bytes = __sync_add_and_fetch(&l->bytes, length);

	if ((l->event_at_packets && packets >= l->event_at_packets) || (l->event_at_bytes && bytes >= l->event_at_bytes))
		raise_usage_event(a->session);
	return reason;
}

// Drops a packet that was admitted but cannot be sent, and takes it out of the usage again.
// Only the sum of the shards means anything, so the shared one may go below zero.
__cold int drop_admitted(const struct compiled_pdr *a, __u32 length, __u32 reason)
{
	union cell *cell = a ? cell_at(a->counter_set) : NULL;
	struct cpu *cpu = this_cpu();

	if (!cell)
		return XDP_DROP;
	__sync_fetch_and_sub(&cell->counter_set.shared.bytes, length);
	__sync_fetch_and_sub(&cell->counter_set.shared.packets, 1);
	// Credit is measured from the byte count, so its ends move back too. Otherwise the refund would add credit.
	__sync_fetch_and_sub(&cell->counter_set.shared.qer_credit_end, length);
	__sync_fetch_and_sub(&cell->counter_set.shared.urr_credit_end, length);
	return drop(cpu, count_pdr_drop(a, length, reason));
}

// Gives the agent a packet to buffer, or one that must wait for buffered ones. It is
// counted when it comes back. Returns a drop reason.
__cold int buffer_packet(struct xdp_md *ctx, __u32 index, __u32 length, __u32 buffer)
{
	union cell *cell = cell_at(index);
	struct slow_path *all = element(&slow_path, 0);

	if (!cell || !all)
		return DROP_INTERNAL;
	const struct compiled_pdr *a = &cell->pdr;
	struct session *session = element(&sessions, a->session);
	struct punt punt = {.session = a->session, .length = length, .pdr = a->id, .uplink = a->flags & FLAG_UPLINK,
			    .instance = a->instance};
	int reason = DROP_BUFFER_FULL;

	if (!session)
		return DROP_INTERNAL;
	struct queue *queue = &session->released[a->flags & FLAG_UPLINK];

	if (!buffer) {
		punt.kind = PUNT_BEHIND;
		reason = punt_in_order(ctx, &punt, queue);
	} else if (READ_ONCE(session->buffered) < session->buffer_limit) {
		__u32 packets = __sync_add_and_fetch(&session->buffered, 1);
		__u64 size = bpf_xdp_get_buff_len(ctx), bytes = __sync_add_and_fetch(&all->buffered_bytes, size);
		// An eighth is kept for first packets, so that floods to some UEs leave others pageable.
		__u64 room = settings.buffer_bytes - (packets > 1 ? settings.buffer_bytes / 8 : 0);

		punt.kind = PUNT_BUFFER;
		if (packets <= session->buffer_limit && bytes <= room)
			reason = punt_in_order(ctx, &punt, queue);
		if (reason) {
			__sync_fetch_and_sub(&session->buffered, 1);
			__sync_fetch_and_sub(&all->buffered_bytes, size);
		}
	}
	// The UE must be paged all the same. Once a second is enough for the agent to know.
	if (buffer && reason && (!READ_ONCE(session->refused) || (__s32)(bpf_jiffies64() - session->refused) >= (__s32)settings.hz)) {
		punt.kind = PUNT_NO_ROOM;
		if (!copy_out(ctx, &punt, 0, 1))
			WRITE_ONCE(session->refused, bpf_jiffies64() | 1);
	}
	return reason;
}

static __always_inline const struct rule_ref *ref_at(const struct compiled_pdr *a, __u64 i)
{
	union cell *cell = a ? cell_at(a->refs + i / 2) : NULL;

	opaque(i);
	return cell ? &cell->refs[i & 1] : NULL;
}

// Runs only after every meter has let the packet pass, so a dropped one costs nothing.
__cold int charge_rule(const struct compiled_pdr *a, __u32 i, struct verdict *v)
{
	const struct rule_ref *ref = ref_at(a, i);

	if (ref && v && ref->kind != REF_USAGE)
		charge_meter(ref, v);
	return 0;
}

__cold int test_rule(const struct compiled_pdr *a, __u32 i, struct verdict *v)
{
	const struct rule_ref *ref = ref_at(a, i);

	if (!ref || !v)
		return 0;
	if (ref->kind == REF_USAGE)
		test_usage(ref, v);
	else
		test_meter(ref, v);
	return 0;
}

static __always_inline void visit_rules(const struct compiled_pdr *a, struct verdict *v, bool charge)
{
	for (__u32 i = 0; i < MAX_REFS && i < a->ref_count; i++) {
		if (charge)
			charge_rule(a, i, v);
		else
			test_rule(a, i, v);
	}
}

// Applies every rule to a packet that no credit covers, and renews the credit.
__cold int admit_slowly(__u32 index, __u32 length, __u32 released)
{
	union cell *record = cell_at(index);

	if (!record)
		return DROP_INTERNAL;
	const struct compiled_pdr *a = &record->pdr;

	if (a->kind == ACTION_DROP)
		return count_pdr_drop(a, length, a->reason);
	struct session *session = element(&sessions, a->session);
	union cell *cell = cell_at(a->counter_set);
	__u32 me = bpf_get_smp_processor_id() + 1;

	if (!session || !cell)
		return DROP_INTERNAL;
	bool closed = a->kind == ACTION_CLOSED, releasing = is_busy(&session->released[a->flags & FLAG_UPLINK], bpf_jiffies64());

	if (a->kind == ACTION_BUFFER)
		return MUST_BUFFER;
	if (releasing && !released && !closed)
		return MUST_FOLLOW;

	struct counter_set *counter_set = &cell->counter_set;

	if (!READ_ONCE(counter_set->owner))
		__sync_val_compare_and_swap(&counter_set->owner, 0, me);
	bool own = READ_ONCE(counter_set->owner) == me;
	struct counter_shard *shard = own ? &counter_set->own : &counter_set->shared;
	// CPUs that share a shard can overdraw it, by a packet each. That is paid for here.
	__s32 balance = ahead(&shard->qer_credit_end, shard), missing = balance < (__s32)length ? length - balance : 0;
	struct verdict v = {
		.length = length,
		// What was buffered came over a long time, and would be lost if it were metered now.
		.unpaid = released & LOOP_BUFFERED ? 0 : missing < 2 * CREDIT_BYTES ? missing : 2 * CREDIT_BYTES,
		.uplink = a->flags & FLAG_UPLINK,
		.near_limit = releasing,
		.policed = closed,
	};

	visit_rules(a, &v, false); // What follows reads its values again, to keep them off the stack.
	if (v.exhausted) {
		union cell *next = cell_at(a->counter_set + 1);

		if (next)
			__sync_fetch_and_add(&next->drops.stopped, 1);
		if (v.event_if_stopped)
			raise_usage_event(a->session);
		return v.quota_action && a->kind != ACTION_CLOSED ? -(int)v.quota_action : count_pdr_drop(a, v.length, DROP_QUOTA);
	}
	if (v.policed) {
		int reason = count_pdr_drop(a, v.length, a->kind == ACTION_CLOSED ? DROP_GATE_CLOSED : DROP_RATE_LIMIT);

		if (v.event_if_policed)
			raise_usage_event(a->session);
		return reason;
	}
	__u32 credit = v.unpaid && !v.tight ? a->credit : 0;

	v.unpaid += credit;
	visit_rules(a, &v, true);
	if (missing)
		__sync_fetch_and_add(&shard->qer_credit_end, missing + credit);
	if (own)
		count_own(shard, v.length);
	else
		count_shared(shard, v.length);
	WRITE_ONCE(shard->urr_credit_end, shard->bytes + (v.near_limit ? 0 : CREDIT_BYTES));
	counter_set->last = bpf_jiffies64();
	if (!counter_set->first)
		counter_set->first = counter_set->last ?: 1;
	if (v.usage_event)
		raise_usage_event(a->session);
	return ADMITTED;
}

static __always_inline int admit(const struct packet *p, const struct compiled_pdr *a, __u32 index)
{
	union cell *cell = cell_at(a->counter_set);

	if (likely(cell && a->kind <= ACTION_TUNNEL)) {
		struct counter_set *counter_set = &cell->counter_set;

		if (likely(counter_set->owner == p->cpu_id + 1)) {
			if (likely(has_credit(&counter_set->own, p->length))) {
				count_own(&counter_set->own, p->length);
				counter_set->last = p->now;
				return ADMITTED;
			}
		} else if (has_credit(&counter_set->shared, p->length)) {
			count_shared(&counter_set->shared, p->length);
			counter_set->last = p->now;
			return ADMITTED;
		}
	}
	return p->fast ? DROP_INTERNAL : admit_slowly(index, p->length, p->released);
}
