description: A refused set-up, a refusing application and a silent one each leave the old path, and nothing else

upfs:
  - {name: up-a, pools: [10.45.0.0/16]}
  - {name: up-b}
  - {name: full, pools: [10.46.0.0/16], max-sessions: 1}
gnbs:
  - {name: gnb1}
servers:
  - {name: as-a, upf: up-a, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
  - {name: as-full, upf: full, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-full]}
  - {name: refusing, servers: [as-b], acknowledge: refuse}
  - {name: silent, servers: [as-b], acknowledge: never}
subscribers:
  - {name: filler, gnb: gnb1}
  - {name: ue1, gnb: gnb1, sessions: [{ssc-mode: 3}]}
  - {name: ue2, gnb: gnb1, sessions: [{ssc-mode: 2}]}

steps:
  - attach: {ue: ue1}
  - request: {application: app, ues: [filler, ue2]}
  - attach: {ue: filler}

  - say: A new session that the chosen UPF refuses gets the ordinary path.
  - attach: {ue: ue2}
  - ping: {ue: ue2, peer: 192.0.2.10, expect: {via: [gnb1, up-a]}}
  - expect: {sequence: [{from: full, with: Cause 75}, {to: app, with: FAILED for ue2/1}]}

  - say: In SSC mode 2 the old session has gone by then, so the new one gets the ordinary path too.
  - request: {application: app, ues: [ue2]}
  - expect: {sequence: [{to: up-a, message: Session Deletion Request}, {from: full, with: Cause 75}, {to: app, with: FAILED for ue2/2}]}
  - ping: {ue: ue2, session: 2, peer: 192.0.2.10, expect: {via: [gnb1, up-a]}}

  - say: Any other ongoing session loses no packet to any failure.
  - stream:
      ue: ue1
      peer: 192.0.2.10
      direction: uplink
      during:
        - request: {application: app, ues: [ue1], flows: [{address: 192.0.2.10}], max-delay: 5ms}
        - expect: {sequence: [{from: full, with: Cause 75}, {message: Tunnel Release}, {to: app, with: FAILED for ue1/1}]}
        - request: {application: app, ues: [ue1], flows: [{address: 192.0.2.10}], ssc: {mode: 3}}
        - expect: {sequence: [{from: full, with: Cause 75}, {to: app, with: FAILED for ue1/1}]}
        - request: {application: app, ues: [ue1]}
        - expect: {sequence: [{message: PDU Session Modification Command}, {to: app, with: FAILED for ue1/1}]}
        - fail: {step: {steer: {ue: ue1, peer: 192.0.2.10, server: as-full}}, with: No resources available}

        - request: {application: refusing, ues: [ue1], flows: [{address: 192.0.2.10}], acknowledge: true}
        - expect: {sequence: [{from: up-b, message: Session Deletion Response}, {to: refusing, with: application refused}]}
        - request: {application: silent, ues: [ue1], flows: [{address: 192.0.2.10}], acknowledge: true}
        - expect: {sequence: [{to: silent, with: PLANNED}]}
        - skip: {for: 5s}
        - expect: {since: start, sequence: [{to: silent, with: PLANNED}, {from: up-b, message: Session Deletion Response}, {to: silent, with: no acknowledgement}]}
      expect: {servers: [as-a], via: [gnb1, up-a]}

  - say: Early steering is taken back too.
  - request: {application: refusing, ues: [ue1], flows: [{address: 192.0.2.10}], acknowledge: true, ssc: {}}
  - expect: {sequence: [{to: up-a, with: FORW to up-b}, {to: up-a, with: Remove FAR}, {to: refusing, with: application refused}]}
  - transfer: {ue: ue1, peer: 192.0.2.10, kib: 64, expect: {server: as-a, via: [gnb1, up-a]}}
  - path: {ue: ue1, upfs: [up-a], ready: []}
