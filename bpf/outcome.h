// What a program did with a frame, for `upf trace` and `upf capture` (observe.c). It is read from the CPU's counters
// before and after the program ran, so the stages need no code for it.
#pragma once

#include "punt.h"

struct outcome {
	__u32 action; // of XDP
	__u32 reason; // of a drop
	__u32 slow;   // the agent has the frame
	__u32 hops;
	__u32 dummies;
	// Of a frame that the agent has:
	__u8 kind;
	__u8 unresolved;
	__u8 spare[2];
};

// Replaces each count with how far the CPU's is beyond it. A frame is dropped at most once, so
// a sum that weighs each drop by its reason grows by that reason.
__cold int subtract_from_counters(struct outcome *o)
{
	const struct cpu *cpu = this_cpu();
	__u32 weight = 0;

	if (!o)
		return 0;
	for (__u32 reason = 0; reason < DROP_REASONS; reason++)
		weight += reason * cpu->drops[reason];
	o->reason = weight - o->reason;
	o->slow = cpu->slow - o->slow;
	o->hops = cpu->hops - o->hops;
	o->dummies = cpu->dummies - o->dummies;
	return 0;
}

static __always_inline void begin_outcome(struct outcome *o)
{
	*o = (struct outcome){};
	subtract_from_counters(o);
}

// Returns the action.
__cold int end_outcome(struct outcome *o, __u32 action)
{
	const struct scratch *s = element(&scratch, 0);

	if (!o || !s)
		return action;
	subtract_from_counters(o);
	o->action = action;
	o->kind = s->punt.kind;
	o->unresolved = s->punt.unresolved;
	return action;
}
