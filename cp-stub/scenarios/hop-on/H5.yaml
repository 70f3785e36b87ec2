description: The application is asked before the UPF changes, and its acknowledgement decides on steering

upfs:
  - {name: up-a, x: 40, pools: [10.45.0.0/16]}
  - {name: up-b}
gnbs:
  - {name: gnb1}
# At up-b, plain routing leads to the first of the two.
servers:
  - {name: as-a, upf: up-a, addresses: [192.0.2.10]}
  - {name: gateway, upf: up-b, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
applications:
  - {name: with-ssc, servers: [as-b], acknowledge: accept-with-ssc}
  - {name: without, servers: [as-b]}
subscribers:
  - {name: ue1, gnb: gnb1}
  - {name: ue2, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - transfer: {ue: ue1, peer: 192.0.2.10, kib: 64, expect: {server: as-a}}
  - request: {application: with-ssc, ues: [ue1], flows: [{address: 192.0.2.10}], acknowledge: true}
  - expect:
      sequence:
        - {to: with-ssc, with: PLANNED}
        - {from: with-ssc, message: Traffic Influence Acknowledgement, with: SUCCESS with SSC}
        - {to: up-b, message: Session Modification Request, with: FORW to as-b}
        - {from: up-b, message: Session Modification Response, with: Cause 1}
        - {to: with-ssc, with: COMPLETED}
      counts:
        - {to: up-b, message: Session Modification Request, times: 1}
  - transfer: {ue: ue1, peer: 192.0.2.10, kib: 64, expect: {server: as-b, via: [gnb1, up-b]}}

  - say: Without the indication the UPF changes, and the application's own network picks the server.
  - request: {application: without, ues: [ue2], flows: [{address: 192.0.2.10}], acknowledge: true}
  - expect:
      sequence:
        - {from: without, message: Traffic Influence Acknowledgement, with: SUCCESS}
        - {to: without, with: COMPLETED}
      none:
        - {to: up-b, message: Session Modification Request}
  - transfer: {ue: ue2, peer: 192.0.2.10, kib: 64, expect: {server: gateway, via: [gnb1, up-b]}}
