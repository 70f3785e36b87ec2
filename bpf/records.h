// The records that the agent compiles a session into, and that the stages read. Most are cells: 64-byte elements of one
// array, which refer to each other by index. The Go types are generated from these, so a layout is written once. The
// records outlive the agent, so datapath/fingerprint.go guards their layout.
#pragma once

#include "common.h"

enum limit {
	MAX_POOLS = 8,		   // of each family
	MAX_TUNNEL_ADDRESSES = 8,  // of each family
	MAX_INSTANCES = 16,	   // Network Instances, with the default one
	MAX_PORT_ENTRIES = 256,
	MAX_PEERS = 32768,
	MAX_SLICES = 64,
	MAX_SPREAD_CPUS = 256,
	MAX_FILTERS = 2048,      // compiled, of one lookup entry
	MAX_REFS = 32,           // of one compiled PDR
	MAX_MEMBERS = 576,       // counter sets of one URR: each PDR's own, and one for each quota action
	MAX_FRAME = 16000,       // that the slow path carries
	MAX_SLOW_PACKETS = 1024, // of one session, on their way to the agent
	CREDIT_BYTES = 65535,
	MAX_CACHE_ENTRIES = 4,	   // of one counter set
	N6_QUEUES = 4096,
	TICK_SHIFT = 8,		   // a meter's tick is 1/256 ns
	COST_SHIFT = 16,
	WINDOW_SHIFT = 20,
	MAX_INNER_OFFSET = 1023,   // of the user's packet in a frame
	MAX_PASSES = 4,		   // of one packet through sessions of this UPF that are chained
	FOREIGN_QFI = 64,	   // stands for a QFI that no PDR of the tunnel names, or none
};

// A lookup entry leads from a TEID, a UE address or a peer to its record. It is one word, so
// the agent changes a session by writing new cells and storing the lookup entry.
struct lookup_entry {
	__u32 tag;  // the whole TEID, or a UE's session
	__u32 cell; // zero while unused
};

enum action_kind {
	ACTION_N6,
	ACTION_TUNNEL,
	ACTION_BUFFER,
	ACTION_CLOSED,
	ACTION_DROP,
	ACTION_CANDIDATE, // a default PDR that only leads to the rules of candidate 0
	ACTION_SHARED,    // the same, in the session that has the packet's source
};

enum pdr_flag {
	FLAG_UPLINK = 1 << 0,
	FLAG_NEEDS_OWN = 1 << 1, // the UE's end of the packet must belong to the session
	FLAG_BY_QFI = 1 << 2,
	FLAG_KEEP_CONTAINER = 1 << 3,
	FLAG_HAS_UE4 = 1 << 4,
	FLAG_HAS_UE6 = 1 << 5,
	FLAG_MORE_PREFIXES = 1 << 6,
	FLAG_FOLLOWS = 1 << 7, // its tunnel is the active candidate's
};

// The far end of a tunnel. It fits a register.
struct tunnel {
	__u32 teid; // as on the wire
	__u16 peer;
	__u8 v6;
	__u8 exists;
} __attribute__((aligned(8)));

static __always_inline __u64 word_of(const struct tunnel *tunnel)
{
	return *(const __u64 *)tunnel;
}

// A compiled PDR is a PDR joined with its FAR, QERs and URRs. A lookup entry leads to the default PDR, which takes the
// packets that match no filter and also says where the filters are. It is the PDR that is tried last if that needs no
// filter, and otherwise a record that drops. The key's other PDRs are in the cells after it.
struct compiled_pdr {
	__u64 ue6;  // default PDR: the UE's /64, as on the wire
	__u64 qfis; // default PDR: every QFI that a PDR names
	struct tunnel tunnel;
	__u32 ue4;   // default PDR: as on the wire
	__u32 index; // default PDR: its prefilters follow this cell, and its filters the last of those
	__u32 session;
	__u32 counter_set; // zero where no PDR matches
	__u32 refs;
	__u16 prefilter_count;
	__u16 candidate; // default PDR: its serial plus one, if uplink here can hop
	__u16 id;
	__u16 credit; // bytes that may be paid for ahead
	__u8 kind;
	__u8 flags;
	__u8 instance; // on N6
	union {
		__u8 ref_count;
		__u8 reason; // of ACTION_DROP, which has no rule references
	};
	__u8 container_size; // 0, 4 or 8
	__u8 container[3];
	__u8 tos;
	__u8 tos_mask;
	__u8 filtered; // default PDR: bit 0 if a filter can match IPv4, bit 1 if IPv6, and the index's shift
	__u8 slice;
};

// A prefilter rules out most packets for four filters in one cache line. It decides family,
// QFI and protocol, and narrows down the remote address and one port.
enum prefilter_key {
	KEY_V6 = 1 << 7,
	KEY_PROTOCOL_SHIFT = 8,
	KEY_PORT_SHIFT = 16,
	KEY_ADDRESS_SHIFT = 32,
	INDEX_SHIFT_AT = 2,   // in compiled_pdr.filtered
	BY_UE_PORT = 1 << 15, // in compiled_pdr.prefilter_count: the key has that port, and not the remote one
	SOLE_FILTER = 1 << 7, // in an entry of an index: no other can match
	NO_FILTER = 0xff,
};

// An index is looked up by the six bits of the key that best tell the filters apart.
// It gives the number of a filter before which none can match.
struct index {
	__u8 first[64];
};

struct pattern {
	__u64 value;
	__u64 mask;
};

struct prefilter {
	struct pattern patterns[4];
};

enum filter_need {
	NEED_OWN = 1 << 0,
	NEED_PORTS = 1 << 1,
	NEED_SPI = 1 << 2,
	NEED_LABEL = 1 << 3,
};

// Addresses are in host order and start at the top bit, for both families.
struct filter {
	union {
		__u64 remote[2];
		struct pattern pattern; // of a simple one
	};
	__u64 ue[2];
	__u16 remote_ports[2];
	__u16 ue_ports[2];
	__u32 spi;
	__u32 label;
	__u32 pdr_offset; // how many cells after the default PDR, so that sessions can share filters
	__u8 remote_bits;
	__u8 ue_bits;
	__u8 tos;
	__u8 tos_mask;
	__u8 needs;
	bool simple; // it asks only for ports, and for the top 32 bits of addresses
	__u8 spare[6];
};

// A shard is the part of a counter set that one CPU, or all the other CPUs, count on. It passes packets without looking
// at any QER or URR while it has credit: while its byte count stays below both ends. The ends are compared with the low
// 32 bits of the count.
struct counter_shard {
	__u64 bytes;
	__u64 packets;
	__u32 qer_credit_end; // the meters have been charged up to here
	__u32 urr_credit_end; // no threshold or quota can be reached before here
};

// A counter set counts a PDR's traffic; a URR's usage is the sum of its counter sets. The
// first CPU to see a packet owns one shard and needs no atomics. Others share the second.
struct counter_set {
	struct counter_shard own;
	struct counter_shard shared;
	__u32 owner; // the CPU's number plus one
	__u32 first; // jiffies, or zero
	__u32 last;
	__u32 cache_entries; // the place of the first, plus one, or zero
};

// A cache entry is one more shard of a counter set, with a copy of a default PDR. Its place follows from the
// packet alone. Only its owner uses it, and only while it has QER and URR credit.
struct cache_entry {
	struct counter_shard shard;
	__u64 ue6;         // also the key, of downlink over IPv6
	__u32 key;         // a TEID, or an IPv4 address as on the wire
	__u32 counter_set; // zero while it is free
	__u32 next;        // as counter_set.cache_entries
	__u32 last;
	union {
		__u32 ue4;
		__u32 teid;
	};
	__u16 owner;
	__u16 peer;
	__u8 rank;    // among those of its counter set, from 1
	__u8 refused; // when it last could not be opened
	__u8 slice;
	__u8 instance;
	__u8 qfi; // uplink: the one expected; downlink: its octet of the container, or zero for none
	__u8 qfi_mask;
	__u8 families;
	__u8 tos;
};

_Static_assert(sizeof(struct cache_entry) == 64, "a cache entry is one cache line");

// A PDR's drop counters are in the cell after its counter set.
struct drop_counters {
	__u64 packets;
	__u64 bytes;
	__u64 policed_packets; // the part that a QER dropped
	__u64 policed_bytes;
	__u64 event_at_packets; // or zero
	__u64 event_at_bytes;
	__u64 stopped; // packets that a quota dropped or diverted
	__u32 reasons; // of the latest four drops, an octet each and the newest lowest
	__u32 last;    // jiffies
};

enum ref_kind {
	REF_USAGE,
	REF_GUARANTEE,     // a GBR; it comes before the rates
	REF_RATE,
	REF_YIELDING_RATE, // an MBR that lets guaranteed traffic pass
	REF_PACKETS,
};

// A rule reference is one thing that a URR or a QER asks of a compiled PDR's packets.
struct rule_ref {
	__u64 cost; // ticks a byte << COST_SHIFT, or packets a window
	__u64 span; // the burst in ticks, or the window in jiffies
	__u32 cell; // the limits cell, or the buckets
	__u32 quota_action;
	__u8 kind;
	__u8 word; // of the buckets
	__u8 spare[6];
};

enum volume_part { PART_TOTAL, PART_UPLINK, PART_DOWNLINK, PARTS };

// A limits cell holds a URR's limits, which compare with the sum of its member counter sets.
// The agent moves them in place. All ones is no limit.
struct urr_limits {
	__u64 event_at[PARTS];
	__u64 quota[PARTS];
	__u32 members; // the first cell of a list: counter_set << 1 | downlink
	__u32 event_if_stopped;
	__u32 stop_at; // seconds of CLOCK_MONOTONIC, or zero
	__u16 member_count;
	__u8 before_qos;
};

enum path_mark {
	PATH_TAG_MASK = 0xfff,
	PATH_FAILED = 1 << 15, // it answers no Echo Request
};

// A path is the outer header for one GTP-U peer, with its next hop resolved.
struct path {
	__u8 header[ETH_HLEN + sizeof(struct ipv6hdr)];
	__u16 mtu;
	__u32 ifindex; // zero sends by way of the agent
	__u16 sum;     // of the constant part of an IPv4 header
	__u16 marks;   // with the VLAN ID, or zero
};

// A candidate's serial is not reused for a long time, so one that was removed is not
// mistaken for its successor. The low bits are its place in its table.
struct candidate {
	__u64 address6[2]; // the access node's, as on the wire, or zero
	struct tunnel tunnel;
	__u32 address4;
	__u32 serial;
};

enum hop_word {
	OWN_SERIAL = 0,
	SERIAL_MASK = 0x3fff,
	TRIGGER_SHIFT = 14,
	TRIGGER_DATA = 1, // zero is the SMF's doing
	TRIGGER_DUMMY = 2,
	HOP_LOG = 8,
};

// The tunnel that a UE is on. The log of those that it left serves for hold-down, and tells the agent what happened.
// The change from sequence number n is at n % HOP_LOG.
struct active_tunnel {
	__u64 active; // sequence << 32 | trigger << TRIGGER_SHIFT | serial
	__u32 left_at[HOP_LOG]; // jiffies
	__u16 left[HOP_LOG];	// the low bits of active
	__u32 seen;		// seconds
	__u32 spare;
};

// The hop-on configuration of a session that hops: its own tunnel, and where its candidates and active tunnels are.
struct hop_config {
	struct candidate own;
	__u32 uplink;   // the default PDR of candidate 0
	__u32 provider; // the session that has the candidates: this one, or its service
	__u32 place_mask;
	__u32 lifetime;          // seconds; only a sessionless service has one
	__u32 active_tunnels[2]; // IPv4, IPv6: the first cell
	__u32 ue_mask[2];
};

// All records share one array of cache lines.
union cell {
	__u64 words[8];
	__u32 members[16];
	struct compiled_pdr pdr;
	struct index index;
	struct prefilter prefilter;
	struct filter filter;
	struct counter_set counter_set;
	struct drop_counters drops;
	struct rule_ref refs[2];
	struct urr_limits urr_limits;
	struct path path;
	struct candidate candidates[2];
	struct active_tunnel active_tunnel;
	struct hop_config hop_config;
};

_Static_assert(sizeof(union cell) == 64, "a cell is one cache line");

// A queue keeps order across the slow path: while earlier packets are with the agent,
// later ones follow them. The deadline lets traffic go on if the agent does not.
struct queue {
	__u32 length;
	__u32 deadline; // jiffies
};

// What a session has besides its rules. The common path never reads it.
struct session {
	__u32 usage_event; // raised, and not yet answered with new limits
	__u32 slow;
	__u32 buffered;
	__u32 buffer_limit;
	struct queue released[2]; // downlink, uplink
	__u32 refused;            // when the agent was last told that a packet found no room, in jiffies, or zero
	__u32 hop_config;         // a cell, or zero
	__u32 candidates;         // the first cell of the table, or zero
	__u32 spare[5];
};

enum hash_key_kind { HASH_TEID, HASH_UE4, HASH_UE6, HASH_LOCAL };

// What HASH_LOCAL leads to: an address of the host, and whether UEs may reach it.
enum locality { NOT_LOCAL, LOCAL_CLOSED, LOCAL_OPEN };

// The key of the hash map `names`, for a TEID or an address whose lookup entry cannot be found by indexing, and for the
// host's own addresses. IPv4 is mapped into IPv6.
struct hash_key {
	__u16 kind;
	__u16 instance;
	__u8 value[16];
};

struct route_key {
	__u32 bits; // of what follows
	__u16 v6;
	__u16 instance;
	__u8 address[16];
};

// A pool's addresses, or /64s, index a run of lookup entries. Only the first `entries` have one.
struct pool {
	__u64 base; // host order
	__u64 last; // offset
	__u32 entries;
	__u32 first_entry;
};
