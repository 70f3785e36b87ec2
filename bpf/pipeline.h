// The stages that a user's packet meets once its session is known. apply_rules calls them in order, and is the packet
// processing of TS 29.244 clause 5.2.1. upf.c has an overview.
#pragma once

#include "admit.h"
#include "classify.h"
#include "forward.h"
#include "hop.h"
#include "replies.h"
#include "route.h"

// What a router checks, before the packet is counted. A relayed tunnel is not routed, and
// in kernel N6 mode the host has routed the downlink.
static __always_inline enum drop_reason vet(const struct packet *p, const struct compiled_pdr *a, bool own,
					    struct next_hop **hop)
{
	if (unlikely(!own) && a->flags & FLAG_NEEDS_OWN)
		return DROP_WRONG_UE_ADDRESS;
	if (p->gtp ? a->kind != ACTION_N6 : a->kind > ACTION_BUFFER || (!p->fast && settings.kernel_n6))
		return DROP_NONE;
	if (p->gtp) {
		enum drop_reason reason = find_next_hop(p, a->instance, hop);

		// The host's sockets are in the default instance, and know a UE only by its own address.
		if (!p->fast && reason == DROP_LOCAL_DESTINATION && own && !a->instance)
			reason = admit_reply(p->ctx, *hop, p->inner);
		if (reason)
			return reason;
	}
	if (unlikely(ttl_of(p) <= 1)) {
		if (!p->fast)
			signal_error(p->ctx, PUNT_TTL_EXPIRED, p->inner, a->instance, 0);
		return DROP_TTL_EXPIRED;
	}
	if (p->gtp && unlikely(p->length > (*hop)->mtu) && (p->fast || !may_fragment(p))) {
		if (!p->fast)
			signal_error(p->ctx, PUNT_TOO_BIG, p->inner, a->instance, (*hop)->mtu);
		return DROP_TOO_BIG;
	}
	return DROP_NONE;
}

static __always_inline __u32 room_in(bool v6)
{
	return v6 ? interfaces.room[1] : interfaces.room[0];
}

static __always_inline const struct release *release_of(const struct packet *p)
{
	const struct ethhdr *eth = frame_start(p->ctx);

	if (p->fast || likely(!(p->released & LOOP_BUFFERED)) || (void *)(eth + 1) > frame_end(p->ctx))
		return NULL;
	return (const void *)eth->h_source;
}

// Returns the offset from the default PDR to the PDR that a buffered packet was released under, or NOT_DECIDED.
static __always_inline __u32 released_pdr(const struct packet *p)
{
	const struct release *release = release_of(p);

	return release && release->classified ? release->pdr_offset : NOT_DECIDED;
}

static __always_inline int apply_rules(struct packet *p, __u32 index)
{
	const struct release *release = release_of(p);

	if (release)
		index = release->default_pdr;
	union cell *cell = cell_at(index);
	struct next_hop *hop = NULL;

	if (!cell)
		return refuse(p, DROP_INTERNAL);
	if (p->fast && unlikely(may_be_syn(p)))
		return GIVE_UP;
	if (p->gtp && unlikely(cell->pdr.candidate)) {
		if (p->fast)
			return GIVE_UP;
		int result = hop_on(p->ctx, index, p->inner, p->released);

		if (!result) {
			p->cpu->dummies++;
			return XDP_DROP;
		}
		if (result < 0 || !(cell = cell_at(index = result)))
			return drop(p->cpu, result < 0 ? -result : DROP_INTERNAL);
	}
	const struct compiled_pdr *a = &cell->pdr;
	union {
		struct tunnel tunnel;
		__u64 word;
	} to = {};
	bool follows;
	bool own = !p->gtp || is_own(p, a);
	// Shifting by FOREIGN_QFI is undefined, hence two tests.
	bool named = p->gtp && p->qfi != FOREIGN_QFI && a->qfis >> p->qfi & 1;

	if (p->fast && unlikely(!own))
		return GIVE_UP;
	if (a->filtered & 1 << p->v6) {
		const __u32 qfi = named ? p->qfi : FOREIGN_QFI;
		__u32 found = p->fast ? classify_quickly(p, a, qfi) : released_pdr(p);

		if (unlikely(found == NOT_DECIDED))
			found = classify(p->ctx, index, p->inner, qfi, own);
		if (!p->fast && found & UNCLASSIFIED)
			return set_aside(p->ctx, index, p->length, found & ~UNCLASSIFIED, p->released);
		if (found && !(cell = cell_at(index += found)))
			return refuse(p, DROP_INTERNAL);
		a = &cell->pdr;
	}
	if (p->gtp && unlikely(a->flags & FLAG_BY_QFI && !named)) {
		if (p->fast)
			return GIVE_UP;
		p->cpu->foreign_qfi++;
	}
	if (p->fast) {
		if (unlikely(a->flags & FLAG_FOLLOWS))
			return GIVE_UP;
		find_cpu(p);
	}

	// The second round is the FAR for quota action.
#pragma nounroll
	for (int round = 0;; round++) {
		int result = vet(p, a, own, &hop);

		if (unlikely(result))
			return p->fast ? GIVE_UP : drop(p->cpu, count_pdr_drop(a, p->length, result));
		follows = !p->fast && a->flags & FLAG_FOLLOWS;

		if (follows)
			to.word = follow(index, address_of(p, false).words[0], p->v6, p->released);
		if (!follows || to.tunnel.exists)
			result = admit(p, a, index);
		else
			result = to.word == DROP_NO_TUNNEL ? count_pdr_drop(a, p->length, DROP_NO_TUNNEL) : to.word;
		if (likely(result == ADMITTED))
			break;
		if (p->fast)
			return GIVE_UP;
		if (result >= MUST_BUFFER) {
			result = buffer_packet(p->ctx, index, p->length, result == MUST_BUFFER);
			return result ? drop(p->cpu, count_pdr_drop(a, p->length, result)) : XDP_DROP;
		}
		if (result > 0)
			return drop(p->cpu, result);
		index = -result;
		if (round || !(cell = cell_at(index)))
			return refuse(p, DROP_INTERNAL);
		a = &cell->pdr;
	}
	if (p->gtp && a->kind == ACTION_N6 && hop) {
		if (!p->fast && may_be_syn(p))
			clamp_mss(p->ctx, p->inner, p->length, room_in(p->gtp > GTPU_OVER_IPV4));
		return to_n6(p, a, hop);
	}
	if (!follows)
		to.word = word_of(&a->tunnel);
	if (!p->fast && !p->gtp && may_be_syn(p))
		clamp_mss(p->ctx, p->inner, p->length, room_in(to.tunnel.v6));
	return to.tunnel.v6 ? to_tunnel(p, a, to.tunnel, true) : to_tunnel(p, a, to.tunnel, false);
}
