// Tracing: the stages once more, from the same source, with some of their calls wrapped. Each
// macro here takes effect in the headers that follow it.
#pragma once

#include "common.h"

// The stages write only to copies, which are made as they look. Of the other maps, the agent gives
// this program the real ones that XDP only reads, and new ones for the rest.
static __always_inline void *look_up_copy(void *map, const void *key);
static __always_inline void *look_up(void *map, const void *key)
{
	return bpf_map_lookup_elem(map, key);
}

#define bpf_map_lookup_elem look_up_copy
#define bpf_ringbuf_output(ring, data, size, flags) 0

#include "counters.h"

// Cache entries are reached without a lookup, and these are all that the general form writes there.
#define revoke(shard) (void)(shard)
#define revoke_cache_entries(counter_set) (void)(counter_set)

#include "outcome.h"
#include "usage.h"

#define COPIES(name, element, count)             \
	struct {                                 \
		__uint(type, BPF_MAP_TYPE_HASH); \
		__uint(max_entries, count);      \
		__type(key, __u32);              \
		__type(value, element);          \
	} name SEC(".maps")

// Room for every filter, prefilter and counter set of a session, in each of a packet's passes.
COPIES(cell_copies, union cell, MAX_PASSES * 2 * MAX_FILTERS);
COPIES(session_copies, struct session, 4 * MAX_PASSES);
COPIES(queue_copies, struct queue, 4 * MAX_PASSES);
COPIES(slow_path_copies, struct slow_path, 1);

static __always_inline void *look_up_copy(void *map, const void *key)
{
	void *copies = map == &cells	 ? (void *)&cell_copies :
		       map == &sessions	 ? (void *)&session_copies :
		       map == &queues	 ? (void *)&queue_copies :
		       map == &slow_path ? (void *)&slow_path_copies :
					   NULL;
	void *original = look_up(map, key);

	if (!copies || !original)
		return original;
	bpf_map_update_elem(copies, key, original, BPF_NOEXIST);
	return look_up(copies, key);
}

// What the frame has met.
struct trace_notes {
	struct outcome outcome;
	__u32 session;     // plus one
	__u32 counter_set; // of the last compiled PDR
	__u32 policer;     // the buckets of the first QER that refused it, or zero
	__u32 spent;       // the limits cell of the first URR whose quota is used up, or zero
};

struct trace_notes notes SEC(".data.notes");

static __always_inline void note_pdr(const struct compiled_pdr *a)
{
	notes.session = a->session + 1;
	notes.counter_set = a->counter_set;
}

__cold int note_cell(__u32 index)
{
	const union cell *cell = cell_at(index);

	if (cell)
		note_pdr(&cell->pdr);
	return 0;
}

static __always_inline void note_rule(__u32 *first, const struct rule_ref *ref, bool failed)
{
	if (failed && !*first)
		*first = ref->cell;
}

#define test_meter(ref, v) (test_meter(ref, v), note_rule(&notes.policer, ref, (v)->policed))
#define test_usage(ref, v) (test_usage(ref, v), note_rule(&notes.spent, ref, (v)->exhausted))

#include "forward.h"
#include "hop.h"

#define hop_on(ctx, index, ...) (note_cell(index), hop_on(ctx, index, __VA_ARGS__))
#define buffer_packet(ctx, index, ...) (note_cell(index), buffer_packet(ctx, index, __VA_ARGS__))
#define admit(p, a, ...) (note_pdr(a), admit(p, a, __VA_ARGS__))
#define count_pdr_drop(a, ...) (note_pdr(a), count_pdr_drop(a, __VA_ARGS__))

#include "loop.h"

#undef bpf_map_lookup_elem
#undef bpf_ringbuf_output
