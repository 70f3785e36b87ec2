# Two UPFs on the nodes' own ports.
#
# Return route: the data network must route each ue-pool to its node's address on eth2.
# Source allowance: whatever is behind eth2 must let the node send from that pool.
config:
  n3: eth1
  n6: eth2
  max-sessions: 1000000
nodes:
  worker-1: {n4: 10.4.0.1, ue-pool: [10.64.0.0/12]}
  worker-2: {n4: 10.4.0.2, ue-pool: [10.80.0.0/12]}
resources:
  requests: {cpu: 2, memory: 4Gi}
metrics:
  serviceMonitor:
    enabled: true
    labels: {release: prometheus}
