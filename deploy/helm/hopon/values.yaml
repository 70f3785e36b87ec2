# What deploy/Containerfile builds, where the nodes can pull it.
image: hopon
imagePullPolicy: IfNotPresent
imagePullSecrets: []

# Settings of `upf run` for every node, under the names of its flags.
config:
  # Both are paths on the node. A second release on the same node needs its own.
  state-dir: /var/lib/hopon
  pin-dir: /sys/fs/bpf/hopon

# A UPF runs on each node that is named here, with these settings over those above.
nodes: {}
#  worker-1: {n4: 10.4.0.1, ue-pool: [10.64.0.0/12]}

multus:
  # The network selection elements of Multus. With none, the pod is on the host's network.
  networks: []
  # - {name: n3, interface: n3}

metrics:
  # For Prometheus and the probes, on the pod's address, with no authentication.
  port: 9464
  serviceMonitor:
    enabled: false
    interval: 15s
    labels: {}

securityContext:
  runAsUser: 0
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
    add: [BPF, PERFMON, NET_ADMIN, NET_RAW]
  # The runtimes' default profiles forbid writing under /sys/fs/bpf.
  appArmorProfile: {type: Unconfined}

# How long a new pod must be ready before an update goes on to the next node.
minReadySeconds: 10
podAnnotations: {}
priorityClassName: ""
resources: {}
tolerations: []
