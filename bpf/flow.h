// The fields of a packet that filters can match. classify.h reads them from the packet, and fragments.h remembers them
// for the later fragments of a datagram.
#pragma once

#include "common.h"

// The fields that all fragments of a datagram take from the first. They are in host order.
union flow_fields {
	struct {
		__u32 spi;
		__u32 label;
		__u16 remote_port;
		__u16 ue_port;
		__u8 protocol;
		__u8 tos;
		__u8 has; // enum filter_need
		__u8 qfi;
	};
	__u64 words[2];
};

enum fragment_kind { NOT_FRAGMENT, FIRST_FRAGMENT, LATER_FRAGMENT };

// A packet's fields as filters name them. Addresses are in host order.
struct flow {
	__u64 remote[2];
	__u64 ue[2];
	union flow_fields fields;
	__u32 datagram; // of a fragment: its Identification, and in IPv4 its protocol
	__u32 fragment; // enum fragment_kind
};
