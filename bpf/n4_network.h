// The N4 network, which UEs must not reach. route.h asks here whenever it resolves a destination of uplink. The agent
// works out the network's prefixes and interfaces: see datapath/n4network.go.
#pragma once

#include "packet.h"

enum n4_limit { MAX_N4_PREFIXES = 256, MAX_N4_LINKS = 64 };

enum n4_access {
	N4_CLOSED,
	N4_OPEN,
	N4_BY_LINK, // a subnet of N6 within a closed prefix: as if no prefix had it
};

// The prefixes of the N4 network, and those that the operator has opened. Both have room for
// the old entries beside the new, since the agent adds before it removes.
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 2 * MAX_N4_PREFIXES);
	__type(key, struct route_key);
	__type(value, enum n4_access);
} n4_prefixes SEC(".maps");

// The interfaces that lead only to that network, by index.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 2 * MAX_N4_LINKS);
	__type(key, __u32);
	__type(value, enum n4_access);
} n4_links SEC(".maps");

// Whether an address, which the host routes to a link or to none that is known, is closed to UEs.
__cold int is_on_n4_network(const struct address *to, __u32 v6, __u32 link)
{
	struct route_key key = {32 + 128, v6};

	if (!to)
		return true;
	put_address(key.address, to->words[0], to->words[1], v6);
	const enum n4_access *access = bpf_map_lookup_elem(&n4_prefixes, &key);

	if (!access || *access == N4_BY_LINK)
		access = element(&n4_links, link);
	return access && *access == N4_CLOSED;
}
