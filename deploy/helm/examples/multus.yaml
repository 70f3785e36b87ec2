# A UPF whose ports Multus gives to the pod, from NetworkAttachmentDefinitions that exist already.
#
# Return route: the data network must route the ue-pool to the pod's address on n6.
# Source allowance: the n6 network must let the pod send from that pool.
multus:
  networks:
    - {name: upf-n4, interface: n4}
    - {name: upf-n3, interface: n3}
    - {name: upf-n6, interface: n6}
config:
  n3: n3
  n6: n6
nodes:
  worker-1: {n4: 10.4.0.1, ue-pool: [10.64.0.0/12]}
