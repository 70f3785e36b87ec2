description: Requests that are not authorised, find no local UPF, or would move a fixed anchor change nothing

upfs:
  - {name: up-a, x: 900, pools: [10.45.0.0/16]}
  - {name: up-b, x: 300, pools: [10.46.0.0/16]}
gnbs:
  - {name: gnb1}
servers:
  - {name: as-a, upf: up-a, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-a, as-b]}
  - {name: stranger, servers: [as-a], ues: [ue2]}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{ssc-mode: 1}]}
  - {name: ue2, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - expect: {sequence: [{to: ue1, message: PDU Session Establishment Accept, with: 10.45.0.1}]}
  - stream:
      ue: ue1
      peer: 192.0.2.10
      direction: uplink
      during:
        - request: {application: app, token: guessed, flows: [{address: 192.0.2.10}], expect: {rejected: UNAUTHENTICATED}}
        - request: {application: stranger, ues: [ue1], flows: [{address: 192.0.2.10}], expect: {rejected: NOT_AUTHORISED}}
        - request: {application: stranger, suitable: [as-b], direct: true, expect: {rejected: NOT_AUTHORISED}}
        - request: {application: app, flows: [{address: 192.0.2.10}], max-delay: 1ms, expect: {rejected: NO_SUITABLE_UPF}}
        - request: {application: app, flows: [{address: 192.0.2.10}], suitable: [as-b], unsuitable: [up-b], expect: {rejected: NO_SUITABLE_UPF}}
        - request: {application: app, flows: [{address: 192.0.2.10}], suitable: [as-b], ssc: {mode: 3}, expect: {rejected: SSC_MODE_1}}
      expect: {servers: [as-a], via: [gnb1, up-a]}
  - path: {ue: ue1, upfs: [up-a], address: 10.45.0.1}
  - expect:
      none:
        - {from: smf, to: up-a}
        - {from: smf, to: up-b}
