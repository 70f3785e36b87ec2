description: The anchor moves, break before make in SSC mode 2, and make before break in mode 3

upfs:
  - {name: up-a, x: 40, pools: [10.45.0.0/16]}
  - {name: up-b, pools: [10.46.0.0/16]}
gnbs:
  - {name: gnb1}
servers:
  - {name: as-a, upf: up-a, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-a, as-b]}
subscribers:
  - {name: two, gnb: gnb1, sessions: [{ssc-mode: 2}]}
  - {name: three, gnb: gnb1, sessions: [{ssc-mode: 3}]}

steps:
  - attach: {ue: two}
  - attach: {ue: three}
  - transfer: {ue: two, peer: 192.0.2.10, kib: 64, expect: {server: as-a}}

  - say: Mode 2 deletes session 1 first.
  - request: {application: app, ues: [two], flows: [{address: 192.0.2.10}], ssc: {mode: 2}}
  - expect:
      sequence:
        - {to: up-a, message: Session Modification Request, with: FORW to up-b}
        - {to: two, message: PDU Session Modification Command}
        - {from: up-a, message: Session Deletion Response}
        - {to: up-b, message: Session Establishment Request, with: FORW to as-b}
        - {to: app, with: "COMPLETED for two/2 [10.46.0.1]"}
  - transfer: {ue: two, session: 2, peer: 192.0.2.10, kib: 64, expect: {server: as-b, via: [gnb1, up-b]}}

  - say: Mode 3 carries packets on both sessions for 30 s.
  - request: {application: app, ues: [three], flows: [{address: 192.0.2.10}], ssc: {mode: 3}, acknowledge: true}
  - expect:
      sequence:
        - {to: up-a, message: Session Modification Request, with: FORW to up-b}
        - {to: three, message: PDU Session Modification Command}
        - {to: up-b, message: Session Establishment Request, with: FORW to as-b}
        - {to: app, with: "COMPLETED for three/2 [10.46.0.2]"}
      none:
        - {message: Session Deletion Request}
  - ping: {ue: three, session: 1, peer: as-a, expect: {via: [gnb1, up-a]}}
  - transfer: {ue: three, session: 1, peer: 192.0.2.10, kib: 64, expect: {server: as-b, via: [gnb1, up-a, up-b]}}
  - transfer: {ue: three, session: 2, peer: 192.0.2.10, kib: 64, expect: {server: as-b, via: [gnb1, up-b]}}
  - expect: {none: [{message: Session Deletion Request}]}
  - skip: {for: 30s}
  - expect: {sequence: [{from: up-a, message: Session Deletion Response}]}
  - ping: {ue: three, session: 2, peer: as-b, expect: {via: [gnb1, up-b]}}
