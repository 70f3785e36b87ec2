// The maps and the settings, which are all that the programs share with the agent, and the functions that reach their
// elements. The agent sizes the arrays and maps them into its memory (datapath/tables.go). records.h defines what they
// hold of a session.
#pragma once

#include "drops.h"
#include "records.h"

// A Network Instance has a veth pair. The host routes on the outer end, and XDP runs on the inner.
struct veth {
	__u32 outer;
	__u32 inner;
};

// What becomes of uplink for another UE.
enum ue_to_ue { UE_TO_UE_DIRECT, UE_TO_UE_ROUTE, UE_TO_UE_DROP };

struct settings {
	struct pool pools[2][MAX_POOLS]; // IPv4, IPv6
	struct veth veths[MAX_INSTANCES];
	__u32 pool_count[2];
	__u32 pool_entries; // of one instance
	__u32 teid_mask;    // TEIDs have the first lookup entries
	__u32 first_peer_entry;
	// Cache entries are in three runs: for TEIDs, for IPv4 and for IPv6 addresses.
	__u32 cache_mask;
	__u32 teid_place_mask;
	__u32 ue_place_mask;
	__u32 first_ue_place[2];
	__u32 cpu_mask;
	__u32 spread_count;
	__u32 hz;
	__u32 hold_down; // jiffies
	bool kernel_n6;
	bool any_n6; // the default instance may leave by interfaces that are no ports
	bool clamp_mss;
	bool single_buffer; // before Linux 6.3, a redirect discards a frame in several buffers
	bool behind_veth; // this program's port is one
	__u8 role;	  // of every frame that it gets, in the default instance, or zero
	__u8 ue_to_ue;
	bool spare;
	__u64 fragment_seed; // random, so that no sender can aim at the entries of a session
	__u64 buffer_bytes;  // over all sessions
	__u16 spread_cpus[MAX_SPREAD_CPUS];
};

// Constant to the verifier, which removes what is not configured.
const volatile struct settings settings;

// A CPU's memory of the host's answer for one destination on N6.
struct next_hop {
	__u64 key[3];
	__u32 epoch;
	__u32 ifindex; // zero sends by way of the agent
	__u8 macs[2 * ETH_ALEN]; // zero if unresolved
	__u16 mtu;
	__u16 tag;
	bool routed; // the UPF is the router here; otherwise the host is, or the downlink half
	// For the slow path:
	__u16 queue;
	__u32 link;
	__u8 gateway[16];
	__u8 spare[56];
};

#define NEXT_HOP_BITS 8

enum signal_kind { SIGNAL_GTPU, SIGNAL_ICMP, SIGNAL_KINDS };

struct traffic {
	__u64 packets;
	__u64 bytes;
};

struct cpu {
	struct traffic forwarded[MAX_SLICES][2]; // downlink, uplink
	__u64 foreign_qfi;
	__u64 slow;
	__u32 signal_window[SIGNAL_KINDS];
	__u32 signals[SIGNAL_KINDS];
	__u64 drops[32];
	__u64 hops;
	__u64 dummies;
	__u64 identification; // of outer IPv4 headers
	__u64 spread;	// frames passed on to a CPU's queue
	__u64 taken;	// from this one's
	__u64 captures; // the present frame, which must therefore stay here
	__u64 missing_datagram; // the key of the present fragment, whose first is not in the table
	__u64 spare[5];
	struct next_hop default_hops[MAX_INSTANCES][2]; // IPv4, IPv6
	struct next_hop next_hops[1 << NEXT_HOP_BITS];
};

_Static_assert(sizeof(struct cpu) % 64 == 0, "CPUs share no cache line");
_Static_assert(DROP_REASONS <= 32, "struct cpu counts every reason");

// What the agent knows of the host's routes.
struct routing {
	__u64 source_mask[2]; // IPv4, IPv6: the bits that policy rules and multipath look at, as on the wire
	__u32 generation;
	__u32 spare[11];
	// One bit for each /16. Where it is clear, every destination has the same next hop.
	__u64 specific[2][1024];
};

struct routing routes SEC(".data.routing"); // a section needs no lookup

struct slow_path {
	__u64 buffered_bytes;
	__u64 injected; // frames from the agent that the program has finished with
};

#define ARRAY(name, element, count)                \
	struct {                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);  \
		__uint(map_flags, BPF_F_MMAPABLE); \
		__uint(max_entries, count);        \
		__type(key, __u32);                \
		__type(value, element);            \
	} name SEC(".maps")

// A later release finds the pinned maps by name, so the maps have kept the names of the first release.
ARRAY(doors, __u64, 1); // the lookup entries
ARRAY(cells, union cell, 1);
ARRAY(sessions, struct session, 1);
ARRAY(alarms, __u64, 1); // the event bitmap, with one bit for each session
ARRAY(queues, struct queue, MAX_PEERS + N6_QUEUES);
ARRAY(slow_path, struct slow_path, 1);

// Each of these is one value, which the agent makes as long as it needs. It also turns the map's
// address in the program into the value's, so that an element costs no lookup.
ARRAY(cpus, struct cpu, 1);
ARRAY(shortcuts, struct cache_entry, 1); // the flow cache

// These two lead from a key to its overflow entry. They give the entry's number and not a cell, so that a change of
// rules never has to allocate in them.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct hash_key);
	__type(value, __u32);
} names SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct route_key);
	__type(value, __u32);
} framed_routes SEC(".maps");

#define PUNT_RING_SIZE (16 << 20)

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, PUNT_RING_SIZE);
} punts SEC(".maps");

// The doorbell only wakes the agent. What it has to do is in the event bitmap, so a full ring loses nothing.
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 64 << 10);
} bell SEC(".maps");

static __always_inline void *element(void *array, __u32 index)
{
	return bpf_map_lookup_elem(array, &index);
}

static __always_inline union cell *cell_at(__u32 index)
{
	return element(&cells, index);
}

static __always_inline void *value_of(void *map)
{
	opaque(map);
	return map;
}

static __always_inline struct cpu *cpu_at(__u32 id)
{
	return (struct cpu *)value_of(&cpus) + (id & settings.cpu_mask);
}

static __always_inline struct cpu *this_cpu(void)
{
	return cpu_at(bpf_get_smp_processor_id());
}

static __always_inline struct cache_entry *cache_entry_at(__u32 place)
{
	return (struct cache_entry *)value_of(&shortcuts) + (place & settings.cache_mask);
}

static __always_inline struct cache_entry *cache_entry_of_teid(__u32 teid)
{
	return (struct cache_entry *)value_of(&shortcuts) + (teid & settings.teid_place_mask);
}

static __always_inline __u32 place_of_teid(__u32 teid)
{
	return teid & settings.teid_place_mask;
}

// The address is as on the wire.
static __always_inline __u32 place_of_ue(__u64 ue, bool v6)
{
	return (bpf_ntohl(v6 ? ue >> 32 : ue) & settings.ue_place_mask) + (v6 ? settings.first_ue_place[1] : settings.first_ue_place[0]);
}

static __always_inline struct lookup_entry lookup_entry_at(__u32 index)
{
	__u64 *entry = element(&doors, index);
	__u64 word = entry ? READ_ONCE(*entry) : 0;

	return (struct lookup_entry){word, word >> 32};
}

static __always_inline bool is_busy(const struct queue *queue, __u32 now)
{
	return READ_ONCE(queue->length) && (__s32)(READ_ONCE(queue->deadline) - now) > 0;
}

static __always_inline bool must_wait(__u32 index, __u32 now)
{
	const struct queue *queue = element(&queues, index);

	return queue && is_busy(queue, now);
}
