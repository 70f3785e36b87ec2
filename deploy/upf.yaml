# Every setting of Hopon's UPF. Copy this file, remove the # before those that you need, and run
#
#   upf run --config upf.yaml
#
# Each key is a flag of "upf run", and a variable too: ue-pool is --ue-pool and HOPON_UE_POOL.
# A flag goes before a variable, and that before this file.
#
# A value shown here is the default, unless its comment says "Example".
# "Fixed" means that the UPF refuses a change of it while it has sessions.

# ---- Interfaces and addresses

# The address for PFCP, with a port if not 8805, as in "[2001:db8::1]:8806". It goes in F-SEIDs,
# so it cannot be a wildcard. An interface or a host name stands for its address at the start,
# IPv4 if it has one. Required. The address is fixed. Example:
#n4: 10.4.0.1

# The address that SMFs reach n4 at, if that is another, as behind a Service or a NAT. Fixed. Example:
#n4-advertise: 192.0.2.4

# Where GTP-U from the RAN arrives: interfaces, whose addresses are used, or addresses. Required. Example:
#n3: [eth1]

# The interfaces to the data network. With none, uplink leaves wherever the kernel routes it. Example:
#n6: [eth2]

# As n3, for tunnels between UPFs and for S5-U. With none, n3 serves. Example:
#n9: [eth3]

# The addresses for F-TEIDs in place of the local ones, at most one of each family,
# for a UPF that its peers reach through NAT. Example:
#n3-advertise: [192.0.2.10]
# Example:
#n9-advertise: [192.0.2.11]

# The prefixes that UE addresses come from, up to 8 of each family. The UPF hands out addresses
# and /64s from them, and finds those faster. An SMF may assign others. DNN=PREFIX keeps a pool for
# that DNN. The prefixes are fixed. Example:
#ue-pool: [10.45.0.0/16, ims=10.46.0.0/16, "2001:db8:45::/48"]

# ---- The host

# Network Instances to keep apart, each NAME=IFACE or NAME=table:N. Fixed. Example:
#network-instance: [ims=eth4, "corp=table:100"]

# xdp, or kernel for the host's routing, firewall and NAT. auto is kernel with nat, or when no
# setting names an N6 interface or table. The mode that results is fixed.
#n6-mode: auto

# Masquerades UEs behind the host's address.
#nat: false

# native, fallback (any driver, at the kernel's speed), or auto: for each port, the first that works.
#xdp-mode: auto

# Lowers the MSS of TCP connections to fit the tunnels.
#mss-clamp: true

# CPUs over which arriving tunnels are spread by TEID. Without it the NIC chooses. Example:
#spread-cpus: 2-5,8

# Addresses of this host that UEs may reach, with every service that listens there. Example:
#allow-local: [10.45.0.1]

# Prefixes or addresses on the N4 network that UEs may reach. That network is N4's interface with its
# subnets, and what allow-smf and associate name. Example:
#ue-to-n4: [10.4.0.53]

# Traffic between two UEs: direct, route (out by N6, or through the host's firewall in kernel N6 mode) or drop.
#ue-to-ue: direct

# Holds the journal and the local socket. Each UPF on a host needs its own.
#state-dir: /var/lib/hopon

# Holds the XDP links and maps, in a bpffs. Under /sys/fs/bpf, root mounts one if need be.
# Each UPF on a host needs its own.
#pin-dir: /sys/fs/bpf/hopon

# ---- Capacity

# Up to 8388608. Fixed.
#max-sessions: 131072

# Bytes a session for rules and counters, on average, all allocated at start-up.
# A plain session takes about 700, and each filter 80 more. Fixed.
#session-memory: 2048

# The packets that one session may buffer. A BAR can lower it.
#buffer-packets: 512

# The bytes that all sessions may buffer. An eighth is kept for sessions' first packets,
# so that floods leave other UEs pageable.
#buffer-bytes: 67108864

# ---- GTP-U and hop-on

# The time between checks of each GTP-U peer, of up to 5 Echo Requests 3 s apart. 0 turns them off.
#echo-interval: 1m

# How long a UE cannot hop back to a tunnel that it has left.
#hold-down: 200ms

# The number in the vendor-specific IEs of hop-on. This one is reserved for documentation.
#enterprise-id: 32473

# ---- PFCP

# The Node ID, an address or an FQDN, if it is not to be the address in F-SEIDs. Fixed. Example:
#node-id: upf.example.org

# SMFs with which the UPF starts the association itself. A name is resolved for each attempt. Example:
#associate: [10.4.0.2, smf.example.org]

# The prefixes or addresses that SMFs may send from. With none, any may. UEs cannot reach them. Example:
#allow-smf: [10.4.0.0/24]

# The time between resends of the UPF's requests, and their number.
#pfcp-t1: 3s
#pfcp-n1: 3

# The time between Heartbeat Requests to each SMF.
#heartbeat-interval: 10s

# How long an SMF that answers no heartbeat keeps its sessions.
#session-retention: 10m

# How long "upf drain" waits for the SMFs to release their sessions.
#drain-period: 1m

# How a drain makes the SMFs leave. release asks them to. silence answers no heartbeat, for SMFs
# that ignore the request, as Open5GS does. Example:
#drain-method: silence

# The least time between Downlink Data Reports while a UE stays idle and more downlink comes for it.
# With 0 there is one report for each idle period.
#renotify-interval: 10s

# ---- Monitoring

# An address and port for Prometheus, with no authentication. With none, only the local socket has the metrics. Example:
#metrics: 127.0.0.1:9464

# debug, info, warn or error.
#log-level: info
