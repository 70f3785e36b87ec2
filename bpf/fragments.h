// Only the first fragment of a datagram has its ports. The classifier notes that one's fields here,
// and classifies the later ones by them. The table holds no cell, so a change of rules cannot outdate it.
#pragma once

#include "admit.h"
#include "flow.h"

enum fragment_limit {
	FRAGMENT_BUCKETS = 8192,
	FRAGMENT_WAYS = 8, // entries of a bucket
	// Each direction of a session has so many buckets, scattered over the table. That is all that a flood can displace.
	FRAGMENT_SESSION_BUCKETS = 32,
	FRAGMENT_LIFETIME = 2, // seconds
};

// CPUs read and write entries without a lock. The key is therefore stored XORed with the fields,
// so that an entry which is half written has no datagram's key.
struct first_fragment {
	__u64 check;
	__u64 fields[2];
	__u32 seen; // jiffies
	__u32 spare;
};

struct fragment_bucket {
	struct first_fragment entries[FRAGMENT_WAYS];
	__u64 added; // how many so far, which tells the oldest entry
};

ARRAY(first_fragments, struct fragment_bucket, FRAGMENT_BUCKETS);

static __always_inline __u64 mix(__u64 hash, __u64 word)
{
	hash = (hash ^ word) * 0x9e3779b97f4a7c15ULL;
	hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93ULL;
	return hash ^ hash >> 29;
}

// Hashes what identifies a datagram (RFC 791 clause 3.2, RFC 8200 clause 4.5). The low bits are its bucket.
static __always_inline __u64 datagram_key(const struct flow *flow, __u64 direction)
{
	const __u64 own = mix(settings.fragment_seed, direction);
	__u64 hash = mix(own, flow->datagram);

	for (int i = 0; i < 2; i++)
		hash = mix(mix(hash, flow->remote[i]), flow->ue[i]);
	return hash - hash % FRAGMENT_BUCKETS + mix(own, hash % FRAGMENT_SESSION_BUCKETS) % FRAGMENT_BUCKETS;
}

// Notes a first fragment, in the place of an earlier datagram with its key or else of the oldest.
__cold int note_first_fragment(const struct flow *flow, __u64 key)
{
	struct fragment_bucket *bucket = element(&first_fragments, key % FRAGMENT_BUCKETS);
	__u64 way = 0;

	if (!flow || !bucket)
		return 0;
	for (; way < FRAGMENT_WAYS; way++) {
		const struct first_fragment *e = &bucket->entries[way];

		if ((READ_ONCE(e->check) ^ READ_ONCE(e->fields[0]) ^ READ_ONCE(e->fields[1])) == key)
			break;
	}
	if (way == FRAGMENT_WAYS)
		way = __sync_fetch_and_add(&bucket->added, 1);
	opaque(way);
	struct first_fragment *entry = &bucket->entries[way % FRAGMENT_WAYS];

	WRITE_ONCE(entry->seen, bpf_jiffies64());
	WRITE_ONCE(entry->fields[0], flow->fields.words[0]);
	WRITE_ONCE(entry->fields[1], flow->fields.words[1]);
	WRITE_ONCE(entry->check, key ^ flow->fields.words[0] ^ flow->fields.words[1]);
	return 0;
}

// Gives a later fragment the fields of its first, and returns whether the table has those.
__cold int recall_first_fragment(struct flow *flow, __u64 key)
{
	const struct fragment_bucket *bucket = element(&first_fragments, key % FRAGMENT_BUCKETS);
	const __u32 now = bpf_jiffies64();

	if (!flow || !bucket)
		return false;
	for (int way = 0; way < FRAGMENT_WAYS; way++) {
		const struct first_fragment *e = &bucket->entries[way];
		const __u64 fields[2] = {READ_ONCE(e->fields[0]), READ_ONCE(e->fields[1])};

		// Another CPU may have read a later time, which the added second allows for.
		if ((READ_ONCE(e->check) ^ fields[0] ^ fields[1]) != key ||
		    now + settings.hz - READ_ONCE(e->seen) > (FRAGMENT_LIFETIME + 1) * settings.hz)
			continue;
		flow->fields.words[0] = fields[0];
		flow->fields.words[1] = fields[1];
		return true;
	}
	this_cpu()->missing_datagram = key;
	return false;
}

// Returns whether a fragment can be classified. A datagram may pass a session twice, as when it is
// forwarded in a handover, so what comes in a tunnel is noted apart from what comes from N6.
__cold int track_fragment(struct flow *flow, const struct compiled_pdr *default_pdr, __u32 tunnelled)
{
	if (!flow || !default_pdr)
		return false;
	const __u64 key = datagram_key(flow, (__u64)default_pdr->session << 2 | (default_pdr->flags & FLAG_UPLINK) << 1 | tunnelled);

	if (flow->fragment == LATER_FRAGMENT)
		return recall_first_fragment(flow, key);
	note_first_fragment(flow, key);
	return true;
}

// A fragment can overtake its first, as a short one does whenever the first arrives in outer
// fragments. The agent keeps it until the table has that, and it comes back once. Returns a drop reason.
__cold int await_first_fragment(struct xdp_md *ctx, __u32 default_index, __u32 length)
{
	// A default PDR that only drops may have another Network Instance than the packet came in. The compiled PDRs after
	// it have the right one.
	const union cell *cell = cell_at(default_index + 1);

	if (!cell)
		return DROP_INTERNAL;
	const struct compiled_pdr *a = &cell->pdr;
	struct punt punt = {.session = a->session, .length = length, .kind = PUNT_BEHIND, .unresolved = true, .instance = a->instance};
	const __u64 key = this_cpu()->missing_datagram;

	__builtin_memcpy(punt.gateway, &key, sizeof(key));
	return punt_frame(ctx, &punt);
}

// Disposes of a packet that the classifier could not classify, for the reason that it gave. Returns a verdict.
__cold int set_aside(struct xdp_md *ctx, __u32 default_index, __u32 length, __u32 reason, __u32 released)
{
	if (reason == DROP_NO_FIRST_FRAGMENT && !(released & LOOP_WAITED))
		reason = await_first_fragment(ctx, default_index, length);
	const union cell *default_pdr = cell_at(default_index);

	return reason && default_pdr ? drop(this_cpu(), count_pdr_drop(&default_pdr->pdr, length, reason)) : XDP_DROP;
}
