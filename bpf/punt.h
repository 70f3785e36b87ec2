// The way from XDP to the agent. A frame that a stage cannot finish is copied into a ring, which datapath/punts.go
// reads. An event sets its session's bit in a bitmap and rings a doorbell, for datapath/events.go.
#pragma once

#include "packet.h"

enum punt_kind {
	PUNT_BUFFER,     // as received; its FAR buffers
	PUNT_BEHIND,     // as received; it must follow packets that are being released, or its first fragment
	PUNT_NO_ROOM,    // no frame: the buffers are full, but the UE must still be paged
	PUNT_END_MARKER, // as received
	PUNT_TO_N6,      // finished but for its Ethernet header
	PUNT_TO_TUNNEL,  // the same
	PUNT_UNKNOWN_TEID,
	PUNT_UNSUPPORTED_EXTENSION,
	PUNT_TTL_EXPIRED, // from the user's IP header on
	PUNT_TOO_BIG,	  // the same
};

enum punt_queue { NO_QUEUE = 0xffff };

struct punt {
	__u32 session;
	__u8 unresolved; // its next hop; with PUNT_BEHIND, its first fragment
	__u8 instance;
	__u16 slice;
	__u32 teid;        // of an End Marker
	__u32 counter_set; // that has counted a finished packet
	__u32 length;      // of the user's packet
	__u16 pdr;
	__u16 queue;
	__u16 mtu;
	__u8 kind;
	__u8 uplink;
	__u32 link; // of the gateway
	__u8 gateway[16]; // or the key of a fragment's datagram
};

struct scratch {
	struct punt punt;
	__u8 frame[MAX_FRAME + 1024]; // the checksum reads in whole blocks
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct scratch);
} scratch SEC(".maps");

// Copies part of the frame to the agent. Returns a drop reason.
__cold int copy_out(struct xdp_md *ctx, const struct punt *punt, __u32 from, __u64 size)
{
	struct scratch *s = element(&scratch, 0);

	if (!s || !punt)
		return DROP_INTERNAL;
	size--;
	opaque(size);
	if (size >= MAX_FRAME)
		return DROP_TOO_BIG;
	size++;
	// Finished packets leave a quarter of the ring to those that keep a UE waiting.
	if (punt->kind >= PUNT_TO_N6 && bpf_ringbuf_query(&punts, BPF_RB_AVAIL_DATA) > PUNT_RING_SIZE / 4 * 3)
		return DROP_SLOW_PATH_FULL;
	s->punt = *punt;
	if (bpf_xdp_load_bytes(ctx, from, s->frame, size))
		return DROP_INTERNAL;
	return bpf_ringbuf_output(&punts, s, sizeof(s->punt) + size, 0) ? DROP_SLOW_PATH_FULL : DROP_NONE;
}

// Gives the agent a whole frame, within its session's share of the ring. Returns a drop reason.
__cold int punt_frame(struct xdp_md *ctx, struct punt *punt)
{
	if (!punt)
		return DROP_INTERNAL;
	struct session *session = element(&sessions, punt->session);
	struct cpu *cpu = this_cpu();
	int reason = DROP_SLOW_PATH_FULL;

	if (!session)
		return DROP_INTERNAL;
	if (__sync_fetch_and_add(&session->slow, 1) < MAX_SLOW_PACKETS)
		reason = copy_out(ctx, punt, 0, bpf_xdp_get_buff_len(ctx));
	if (reason)
		__sync_fetch_and_sub(&session->slow, 1);
	else
		cpu->slow++;
	return reason;
}

// The same, for a frame that later ones must not overtake.
static __always_inline int punt_in_order(struct xdp_md *ctx, struct punt *punt, struct queue *queue)
{
	__sync_fetch_and_add(&queue->length, 1);
	int reason = punt_frame(ctx, punt);

	if (reason)
		__sync_fetch_and_sub(&queue->length, 1);
	return reason;
}

#define SIGNALS_A_SECOND 200 // of each kind, on each CPU
#define SIGNAL_QUOTE 1232    // what fits an ICMPv6 error (RFC 4443 clause 2.4)

// Asks the agent to answer a dropped packet with a GTP-U or ICMP error.
__cold int signal_error(struct xdp_md *ctx, __u32 kind, __u32 from, __u32 instance, __u32 mtu)
{
	struct punt punt = {.kind = kind, .uplink = from > ETH_HLEN, .instance = instance, .mtu = mtu};
	__u32 now = bpf_jiffies64(), size = bpf_xdp_get_buff_len(ctx) - from;
	__u64 budget = kind >= PUNT_TTL_EXPIRED ? SIGNAL_ICMP : SIGNAL_GTPU;
	struct cpu *cpu = this_cpu();

	if (now - cpu->signal_window[budget] >= settings.hz) {
		cpu->signal_window[budget] = now;
		cpu->signals[budget] = 0;
	}
	if (cpu->signals[budget] >= SIGNALS_A_SECOND)
		return 0;
	cpu->signals[budget]++;
	return copy_out(ctx, &punt, from, size < SIGNAL_QUOTE ? size : SIGNAL_QUOTE);
}

// Has the agent look at a session.
static __always_inline int wake_agent(__u32 slot)
{
	__u64 *word = element(&alarms, slot / 64);

	if (!word)
		return 0;
	__sync_fetch_and_or(word, 1ULL << slot % 64);
	return bpf_ringbuf_output(&bell, &slot, sizeof(slot), 0);
}

// Tells the agent that a session's usage has reached a value at which N4 asked for an event.
__cold int raise_usage_event(__u32 slot)
{
	struct session *session = element(&sessions, slot);

	if (!session || READ_ONCE(session->usage_event))
		return 0;
	WRITE_ONCE(session->usage_event, 1);
	return wake_agent(slot);
}
