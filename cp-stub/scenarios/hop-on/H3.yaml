description: An ongoing session moves to another UPF and server, with early steering only if SSC is asked for

upfs:
  - {name: anchor, x: 900, pools: [10.45.0.0/16]}
  - {name: up-a, x: 0}
  - {name: up-b, x: 40}
gnbs:
  - {name: gnb1}
servers:
  - {name: internet, upf: anchor}
  - {name: as-a, upf: up-a, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-a, as-b]}
subscribers:
  - {name: ue1, gnb: gnb1}
  - {name: ue2, gnb: gnb1}

steps:
  - request: {application: app, flows: [{address: 192.0.2.10}], suitable: [as-a]}
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - expect: {counts: [{to: app, with: COMPLETED, times: 2}]}

  - say: Without the indication, the application keeps continuity itself.
  - stream:
      ue: ue1
      peer: 192.0.2.10
      direction: uplink
      during:
        - request: {application: app, ues: [ue1], flows: [{address: 192.0.2.10}], suitable: [as-b]}
        - path: {ue: ue1, access: up-b}
      expect: {servers: [as-a, as-b], via: [gnb1, up-a, up-b], reordered: 0..}
  - skip: {for: 2s}
  - expect:
      sequence:
        - {to: up-b, message: Session Establishment Request}
        - {to: gnb1, message: PDU Session Resource Modify Request}
        - {from: up-a, message: Session Deletion Response}
      none:
        - {to: up-a, message: Session Modification Request}
        - {with: FORW to as-b}

  - say: With it, both UPFs steer the flow before the path moves.
  - stream:
      ue: ue2
      peer: 192.0.2.10
      direction: uplink
      during:
        - request: {application: app, ues: [ue2], flows: [{address: 192.0.2.10}], suitable: [as-b], ssc: {}, max-delay: 5ms}
        - path: {ue: ue2, access: up-b, ready: [gnb1]}
      expect: {servers: [as-a, as-b], via: [gnb1, up-a, up-b], reordered: 0..}
  - skip: {for: 2s}
  - expect:
      sequence:
        - {to: up-b, message: Session Establishment Request}
        - {to: up-b, message: Session Modification Request, with: FORW to as-b}
        - {to: up-a, message: Session Modification Request, with: FORW to up-b}
        - {to: gnb1, message: PDU Session Resource Modify Request}
        - {from: up-a, message: Session Deletion Response}
  - transfer: {ue: ue2, peer: 192.0.2.10, kib: 64, expect: {server: as-b, via: [gnb1, up-b]}}
