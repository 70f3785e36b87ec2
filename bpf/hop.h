// Hop-on, which is this UPF's own extension: the SMF gives a session candidate tunnels, and uplink on one of them moves
// the downlink there. pipeline.h calls hop_on for such uplink before it is classified, and follow for downlink, to find
// the active tunnel. See docs/hop-on.md.
#pragma once

#include "admit.h"
#include "lookup.h"

#define FIRST_HOP_DEADLINE (settings.hz / 10)

static __always_inline const struct hop_config *hop_config_of(const struct session *session)
{
	__u32 index = READ_ONCE(session->hop_config);
	union cell *cell = index ? cell_at(index) : NULL;

	return cell ? &cell->hop_config : NULL;
}

// Returns null for a candidate that has been removed.
static __always_inline const struct candidate *candidate_of(const struct hop_config *hop_config, __u32 serial)
{
	if (serial == OWN_SERIAL)
		return &hop_config->own;
	const struct session *provider = element(&sessions, hop_config->provider);
	__u32 table = provider ? READ_ONCE(provider->candidates) : 0;
	__u64 place = serial & hop_config->place_mask;
	union cell *cell = table ? cell_at(table + place / 2) : NULL;

	opaque(place);
	if (!cell || cell->candidates[place & 1].serial != serial)
		return NULL;
	return &cell->candidates[place & 1];
}

// A session has one active-tunnel record. A sessionless service has one for each UE of its prefix.
static __always_inline struct active_tunnel *active_tunnel_of(const struct hop_config *hop_config, __u64 high, bool v6)
{
	__u32 offset = v6 ? bpf_be64_to_cpu(high) & hop_config->ue_mask[1] : bpf_ntohl(high) & hop_config->ue_mask[0];
	union cell *cell = cell_at((v6 ? hop_config->active_tunnels[1] : hop_config->active_tunnels[0]) + offset);

	return cell ? &cell->active_tunnel : NULL;
}

// Unlike the low half of jiffies, this does not wrap.
static __always_inline __u32 seconds(void)
{
	return bpf_jiffies64() / settings.hz;
}

static __always_inline bool comes_from(struct xdp_md *ctx, const struct candidate *candidate)
{
	const struct ethhdr *eth = frame_start(ctx);
	const struct iphdr *ip = (void *)(eth + 1);
	const __u64 *source = (void *)ip + 8;

	if ((void *)(source + 2) > frame_end(ctx))
		return false;
	if (eth->h_proto == bpf_htons(ETH_P_IP))
		return candidate->address4 && ip->saddr == candidate->address4;
	return candidate->address6[0] && source[0] == candidate->address6[0] && source[1] == candidate->address6[1];
}

static __always_inline bool is_dummy(const struct packet *p)
{
	const struct ipv6hdr *ip6 = p->ip;
	const struct iphdr *ip = p->ip;

	if (p->v6)
		return ip6->nexthdr == IPPROTO_NONE && !ip6->payload_len;
	return ip->protocol == IPPROTO_NONE && bpf_ntohs(ip->tot_len) == ip->ihl * 4;
}

// Invalidates the cache entries of a session that has hopped, given the default PDR of its uplink. The place of its
// UE's address may hold another session's entry, which is then merely filled again.
__cold int invalidate_cache(__u32 index)
{
	const union cell *default_pdr = cell_at(index), *counter_set = default_pdr ? cell_at(default_pdr->pdr.counter_set) : NULL;

	if (!default_pdr || !counter_set)
		return 0;
	revoke(&cache_entry_at(place_of_ue(default_pdr->pdr.ue4, false))->shard);
	revoke(&cache_entry_at(place_of_ue(default_pdr->pdr.ue6, true))->shard);
	revoke_cache_entries(&counter_set->counter_set);
	return 0;
}

// Makes a candidate active, unless it is held down or its path has failed. Of two CPUs
// that try at once, one wins. Both log the same tunnel as left before they try.
// A sessionless service, whose hops the agent is not told of, gives no default PDR.
__cold int move(struct active_tunnel *active_tunnel, const struct candidate *to, __u32 slot, __u32 trigger, __u32 default_pdr)
{
	struct session *session = element(&sessions, slot);
	struct cpu *cpu = this_cpu();

	if (!active_tunnel || !to || !session)
		return 0;
	union cell *path = cell_at(lookup_entry_at(settings.first_peer_entry + to->tunnel.peer).cell);
	__u64 active = READ_ONCE(active_tunnel->active), sequence = active >> 32, place = sequence;
	__u32 now = bpf_jiffies64();

	if (!path || path->path.marks & PATH_FAILED || (active & SERIAL_MASK) == to->serial)
		return 0;
	for (__u32 i = 0; i < HOP_LOG; i++) {
		// Another CPU may have read a later time, hence the sign.
		__s32 age = now - READ_ONCE(active_tunnel->left_at[i]), limit = settings.hold_down;

		if (i < sequence && (READ_ONCE(active_tunnel->left[i]) & SERIAL_MASK) == to->serial && age < limit && age > -limit)
			return 0;
	}
	opaque(place);
	place %= HOP_LOG;
	WRITE_ONCE(active_tunnel->left_at[place], now);
	WRITE_ONCE(active_tunnel->left[place], active);
	if (default_pdr)
		WRITE_ONCE(session->released[0].deadline, now + FIRST_HOP_DEADLINE);
	if (__sync_val_compare_and_swap(&active_tunnel->active, active, (sequence + 1) << 32 | trigger << TRIGGER_SHIFT | to->serial) != active)
		return 0;
	cpu->hops++;
	if (!default_pdr)
		return 0;
	invalidate_cache(default_pdr);
	return wake_agent(slot);
}

static __always_inline int hop_packet(struct packet *p, const struct compiled_pdr *default_pdr, __u32 index, bool v6)
{
	p->v6 = v6;
	struct address ue = address_of(p, true);
	__u32 serial = default_pdr->candidate - 1;
	__u32 slot = default_pdr->kind == ACTION_SHARED ? owner_of(ue.words[0], ue.words[1], v6, default_pdr->instance) - 1 : default_pdr->session;
	const struct session *session = element(&sessions, slot);
	const struct hop_config *hop_config = session ? hop_config_of(session) : NULL;

	if (!hop_config || (serial != OWN_SERIAL && hop_config->provider != default_pdr->session))
		return serial == OWN_SERIAL ? (int)index : -DROP_NO_SESSION;
	if (serial != OWN_SERIAL)
		index = hop_config->uplink;
	if (p->released)
		return index; // it had its chance when it first came

	const struct candidate *candidate = candidate_of(hop_config, serial);
	struct active_tunnel *active_tunnel = active_tunnel_of(hop_config, ue.words[0], v6);
	union cell *rules = cell_at(index);
	bool dummy = is_dummy(p);

	if (!active_tunnel || !rules)
		return -DROP_INTERNAL;
	bool active = (READ_ONCE(active_tunnel->active) & SERIAL_MASK) == serial;

	if ((!active || hop_config->lifetime) && candidate && comes_from(p->ctx, candidate) && is_own(p, &rules->pdr)) {
		if (hop_config->lifetime)
			active_tunnel->seen = seconds();
		if (!active)
			move(active_tunnel, candidate, slot, dummy ? TRIGGER_DUMMY : TRIGGER_DATA, hop_config->lifetime ? 0 : index);
	} else if (!active && serial != OWN_SERIAL) {
		return -DROP_HOP_REFUSED;
	}
	return dummy ? 0 : index;
}

// Takes uplink on any candidate. Returns the default PDR whose rules it meets, zero for a dummy,
// or minus a drop reason.
__cold int hop_on(struct xdp_md *ctx, __u32 index, __u64 inner, __u32 released)
{
	struct packet p = {.ctx = ctx, .ip = frame_start(ctx) + (inner & MAX_INNER_OFFSET), .released = released};
	union cell *default_pdr = cell_at(index);

	if (!default_pdr || p.ip + sizeof(struct iphdr) > frame_end(ctx))
		return -DROP_INTERNAL;
	if (*(__u8 *)p.ip >> 4 != 6)
		return hop_packet(&p, &default_pdr->pdr, index, false);
	if (p.ip + sizeof(struct ipv6hdr) > frame_end(ctx))
		return -DROP_INTERNAL;
	return hop_packet(&p, &default_pdr->pdr, index, true);
}

// Returns the tunnel for a downlink packet, as a word. One in which `exists` is clear is
// instead what admission would return.
__cold __u64 follow(__u32 index, __u64 high, __u32 v6, __u32 released)
{
	union cell *cell = cell_at(index);
	const struct session *session = cell ? element(&sessions, cell->pdr.session) : NULL;

	if (!cell || !session)
		return DROP_NO_TUNNEL;
	const struct hop_config *hop_config = hop_config_of(session);

	if (!hop_config) // the session has just lost its last candidate
		return word_of(&cell->pdr.tunnel) ?: DROP_NO_TUNNEL;
	const struct active_tunnel *active_tunnel = active_tunnel_of(hop_config, high, v6);

	if (!active_tunnel)
		return DROP_NO_TUNNEL;
	const struct candidate *candidate = candidate_of(hop_config, READ_ONCE(active_tunnel->active) & SERIAL_MASK);

	if (!candidate || (hop_config->lifetime && (__s32)(seconds() - active_tunnel->seen) > (__s32)hop_config->lifetime))
		candidate = &hop_config->own;
	if (!candidate->tunnel.exists)
		return hop_config->lifetime ? DROP_NO_TUNNEL : MUST_BUFFER;
	if (!released && is_busy(&session->released[0], bpf_jiffies64()))
		return MUST_FOLLOW;
	return word_of(&candidate->tunnel);
}
