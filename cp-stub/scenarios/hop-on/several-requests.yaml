description: Requests for different flows hold together, and only the newest of those that overlap wins

upfs:
  - {name: anchor, x: 900, pools: [10.45.0.0/16]}
  - {name: edge, pools: [10.46.0.0/16]}
gnbs:
  - {name: gnb1}
servers:
  - {name: central, upf: anchor, addresses: [192.0.2.10, 192.0.2.20]}
  - {name: a-edge, upf: edge, addresses: [192.0.2.10]}
  - {name: b-edge, upf: edge, addresses: [192.0.2.20]}
  - {name: c-central, upf: anchor}
applications:
  - {name: a, servers: [a-edge]}
  - {name: b, servers: [b-edge]}
  - {name: c, servers: [c-central]}
subscribers:
  - {name: ongoing, gnb: gnb1}
  - {name: later, gnb: gnb1}
  - {name: whole, gnb: gnb1, sessions: [{ssc-mode: 2}]}

steps:
  - say: Later requests leave an earlier one its route and its ready tunnels.
  - attach: {ue: ongoing}
  - request: {application: a, ues: [ongoing, later], flows: [{address: 192.0.2.10, protocol: tcp, port: 1000}], max-delay: 5ms}
  - request: {application: a, ues: [ongoing, later], flows: [{address: 192.0.2.10, protocol: tcp, port: 2000}]}
  - request: {application: b, ues: [ongoing, later], flows: [{address: 192.0.2.20}]}
  - expect: {counts: [{to: a, with: COMPLETED, times: 2}, {to: b, with: COMPLETED, times: 1}]}
  - path: {ue: ongoing, access: edge, ready: [gnb1]}
  - transfer: {ue: ongoing, peer: 192.0.2.10, port: 1000, kib: 4, expect: {server: a-edge}}
  - transfer: {ue: ongoing, peer: 192.0.2.10, port: 2000, kib: 4, expect: {server: a-edge}}
  - transfer: {ue: ongoing, peer: 192.0.2.20, kib: 4, expect: {server: b-edge}}

  - say: A new session has all three from the start. With no steering, no server is named.
  - attach: {ue: later}
  - expect:
      counts: [{to: a, with: "COMPLETED for later/1 [10.45.0.2], at edge", times: 2}, {to: b, with: COMPLETED, times: 1}]
      none: [{to: edge, message: Session Modification Request, with: Create Candidate}]
  - path: {ue: later, access: edge, ready: [gnb1]}
  - transfer: {ue: later, peer: 192.0.2.10, port: 1000, kib: 4, expect: {server: a-edge}}
  - transfer: {ue: later, peer: 192.0.2.20, kib: 4, expect: {server: b-edge}}

  - say: Nobody else may take a flow.
  - request: {application: b, flows: [{address: 192.0.2.10}], ssc: {}, expect: {rejected: NOT_AUTHORISED}}
  - request: {application: b, flows: [{address: 192.0.2.0/24}], expect: {rejected: NOT_AUTHORISED}}
  - fail: {step: {steer: {ue: later, peer: 192.0.2.20, server: central}}, with: request routes}

  - say: A request that overlaps two others displaces them, and no third.
  - request: {application: a, ues: [later], flows: [{address: 192.0.2.10}]}
  - expect:
      counts: [{to: a, with: COMPLETED, times: 1}, {to: a, with: "FAILED for later/1 [10.45.0.2], at edge: a newer request", times: 2}]
      none: [{to: b, with: FAILED}]
  - path: {ue: later, ready: []}
  - transfer: {ue: later, peer: 192.0.2.20, kib: 4, expect: {server: b-edge}}

  - say: With no filters, only the server's own addresses are steered.
  - request: {application: b, ues: [whole], ssc: {}}
  - attach: {ue: whole}
  - transfer: {ue: whole, peer: 192.0.2.20, kib: 4, expect: {server: b-edge}}
  - stream: {ue: whole, peer: 192.0.2.10, direction: uplink, count: 20, expect: {servers: [a-edge]}}

  - say: A session has one anchor, so a later request for another fails.
  - request: {application: c, ues: [whole]}
  - expect: {sequence: [{to: c, with: "FAILED for whole/1 [10.46.0.1], at anchor: an older request"}]}
  - path: {ue: whole, anchor: edge}
