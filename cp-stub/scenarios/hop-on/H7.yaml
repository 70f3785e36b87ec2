description: The classifier follows the UE to another UPF, while the anchor and the address stay

upfs:
  - {name: anchor, x: 900, pools: [10.45.0.0/16]}
  - {name: up-a, x: 0}
  - {name: up-b, x: 40}
gnbs:
  - {name: gnb1, x: 0}
  - {name: gnb2, x: 40}
servers:
  - {name: internet, upf: anchor}
  - {name: as-a, upf: up-a, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-a, as-b]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - request: {application: app, flows: [{address: 192.0.2.10}], suitable: [as-a]}
  - expect: {sequence: [{to: up-a, message: Session Establishment Request}, {to: app, with: COMPLETED}]}
  - transfer: {ue: ue1, peer: 192.0.2.10, kib: 64, expect: {server: as-a, via: [gnb1, up-a]}}
  - ping: {ue: ue1, peer: internet, expect: {via: [gnb1, up-a, anchor]}}

  - say: Other traffic crosses N9 through the handover and the change of classifier.
  - watch:
      during:
        - stream:
            ue: ue1
            peer: internet
            during:
              - move: {ue: ue1, gnb: gnb2}
              - request: {application: app, flows: [{address: 192.0.2.10}], acknowledge: true}
              - path: {ue: ue1, access: up-b}
            expect: {reordered: 0..}
      expect:
        - {from: anchor, to: up-a}
        - {from: anchor, to: up-b}
        - {from: anchor, to: gnb1, packets: 0}
        - {from: anchor, to: gnb2, packets: 0}
  - transfer: {ue: ue1, peer: 192.0.2.10, kib: 64, expect: {server: as-b, via: [gnb2, up-b]}}
  - ping: {ue: ue1, peer: internet, expect: {via: [gnb2, up-b, anchor]}}
  - skip: {for: 2s}
  - path: {ue: ue1, anchor: anchor, upfs: [anchor, up-b], address: 10.45.0.1}
  - expect:
      sequence:
        - {to: up-b, message: Session Establishment Request}
        - {to: up-a, message: Session Deletion Request}
      none:
        - {to: anchor, message: Session Deletion Request}
        - {to: anchor, message: Session Establishment Request}
