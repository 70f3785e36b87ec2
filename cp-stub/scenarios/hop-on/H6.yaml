description: The application moves behind the same UPF, and one modification steers its flow there

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
servers:
  - {name: as-old, upf: upf1, addresses: [192.0.2.10]}
  - {name: as-new, upf: upf1, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-old, as-new]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - expect: {sequence: [{to: ue1, message: PDU Session Establishment Accept, with: 10.45.0.1}]}
  - watch:
      during:
        - ping: {ue: ue1, peer: 192.0.2.10}
        - stream:
            ue: ue1
            peer: 192.0.2.10
            direction: uplink
            during:
              - request: {application: app, flows: [{address: 192.0.2.10}], suitable: [as-new], ssc: {}}
              - expect: {since: start, sequence: [{to: app, with: COMPLETED}]}
            expect: {servers: [as-old, as-new], reordered: 0..}
        - transfer: {ue: ue1, peer: 192.0.2.10, kib: 64, expect: {server: as-new}}
      expect:
        - {from: gnb1, to: upf1, tunnels: 1}
        - {from: upf1, to: gnb1, tunnels: 1}
        - {from: upf1, to: as-new, tunnels: 1}
  - path: {ue: ue1, address: 10.45.0.1}
  - expect:
      sequence:
        - {to: upf1, message: Session Modification Request, with: FORW to as-new}
      counts:
        - {message: Session Modification Request, times: 1}
      none:
        - {message: Session Establishment Request}
        - {message: Session Deletion Request}
