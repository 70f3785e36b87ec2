description: A session under a stream gains, changes and loses its ready tunnels, and no packet is lost

signalling-delay: 2ms
upfs:
  - {name: anchor, pools: [10.45.0.0/16]}
  - {name: edge}
gnbs:
  - {name: outside, x: -50}
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: internet, upf: anchor}
  - {name: as, upf: edge, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [internet, as]}
  - {name: fleet, servers: [internet], tunnels: shared}
subscribers:
  - {name: ue1, gnb: outside}

steps:
  - attach: {ue: ue1}
  - request: {application: app, suitable: [internet], area: {west: 0, east: 0, south: 0, north: 0}, max-delay: 5ms}
  - stream:
      ue: ue1
      peer: internet
      expect: {reordered: 0..}
      during:
        - say: It enters the area, hops, and leaves.
        - move: {ue: ue1, gnb: gnb1}
        - path: {ue: ue1, ready: [gnb1, gnb2]}
        - move: {ue: ue1, gnb: gnb2}
        - move: {ue: ue1, gnb: outside, first-packet: internet}

        # Named on N4 last, the tunnel at this gNB is candidate 0. The pause outlasts its hold-down.
        - say: Back at a gNB whose tunnel it has left, its first packet hops there ahead of the path switch.
        - move: {ue: ue1, gnb: gnb1}
        - wait: {for: 250ms}
        - move: {ue: ue1, gnb: outside, first-packet: internet}
        - move: {ue: ue1, gnb: gnb2}
        - path: {ue: ue1, gnb: gnb2}

        - say: Its ready tunnels move to another UPF, and back to the anchor as shared ones.
        - request: {application: app, flows: [{address: 192.0.2.10}], suitable: [as], max-delay: 5ms}
        - path: {ue: ue1, access: edge, ready: [gnb1, gnb2]}
        - move: {ue: ue1, gnb: gnb1}
        - path: {ue: ue1, gnb: gnb1}
        - ping: {ue: ue1, peer: 192.0.2.10, expect: {via: [gnb1, edge]}}
        - request: {application: fleet, max-delay: 5ms}
        - path: {ue: ue1, access: anchor, ready: [outside, gnb1, gnb2]}
        - move: {ue: ue1, gnb: gnb2}
        - path: {ue: ue1, gnb: gnb2}
        - ping: {ue: ue1, peer: 192.0.2.10, expect: {via: [gnb2, anchor, edge]}}

        - say: With no delay need it has none.
        - request: {application: app, suitable: [internet]}
        - path: {ue: ue1, ready: []}
        - move: {ue: ue1, gnb: gnb1}
  - skip: {for: 2s}
  - path: {ue: ue1, upfs: [anchor]}
  - ping: {ue: ue1, peer: internet, expect: {via: [gnb1, anchor]}}
