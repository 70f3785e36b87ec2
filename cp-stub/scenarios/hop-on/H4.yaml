description: One request moves a group's sessions, only inside its area and its time window

upfs:
  - {name: anchor, x: 900, pools: [10.45.0.0/16]}
  - {name: up-b}
gnbs:
  - {name: gnb1}
  - {name: outside, x: 100}
servers:
  - {name: as-central, upf: anchor, addresses: [192.0.2.10]}
  - {name: as-b, upf: up-b, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-central, as-b]}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{qfi: 1}, {qfi: 2}]}
  - {name: ue2, gnb: gnb1}
  - {name: away, gnb: outside}
  - {name: unlisted, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - attach: {ue: away}
  - attach: {ue: unlisted}
  - expect: {counts: [{message: Session Establishment Request, times: 5}]}
  - request:
      application: app
      ues: [ue1, ue2, away]
      flows: [{address: 192.0.2.10}]
      area: {west: -5, east: 5, south: -5, north: 5}
      windows: [{from: 1h, until: 2h}]

  - say: Nothing happens before the window opens.
  - skip: {for: 55m}
  - ping: {ue: ue1, peer: 192.0.2.10, expect: {via: [gnb1, anchor]}}
  - ping: {ue: ue2, peer: 192.0.2.10, expect: {via: [gnb1, anchor]}}
  - expect: {none: [{from: smf, to: up-b}, {from: smf, to: anchor}]}

  - say: Then the three matching sessions move, and no other.
  - skip: {for: 5m}
  - expect: {since: start, counts: [{to: app, with: COMPLETED, times: 3}]}
  - ping: {ue: ue1, session: 1, peer: 192.0.2.10, expect: {via: [gnb1, up-b]}}
  - ping: {ue: ue1, session: 2, peer: 192.0.2.10, expect: {via: [gnb1, up-b]}}
  - ping: {ue: ue2, peer: 192.0.2.10, expect: {via: [gnb1, up-b]}}
  - ping: {ue: away, peer: 192.0.2.10, expect: {via: [outside, anchor]}}
  - ping: {ue: unlisted, peer: 192.0.2.10, expect: {via: [gnb1, anchor]}}
  - expect:
      counts:
        - {to: up-b, message: Session Establishment Request, times: 3}
        - {to: anchor, message: Session Modification Request, times: 3}

  - say: A listed UE that enters the area moves too.
  - move: {ue: away, gnb: gnb1}
  - path: {ue: away, access: up-b}

  - say: When the window has closed, sessions stay put, and a new one gets the ordinary path.
  - skip: {for: 1h}
  - release: {ue: ue2}
  - attach: {ue: ue2}
  - ping: {ue: ue2, peer: 192.0.2.10, expect: {via: [gnb1, anchor]}}
  - ping: {ue: away, peer: 192.0.2.10, expect: {via: [gnb1, up-b]}}

  - say: A request can be for future sessions only, or for ongoing ones only.
  - request: {application: app, ues: [unlisted], sessions: future, flows: [{address: 192.0.2.10}]}
  - request: {application: app, ues: [ue2], sessions: ongoing, flows: [{address: 192.0.2.10}]}
  - path: {ue: ue2, access: up-b}
  - ping: {ue: unlisted, peer: 192.0.2.10, expect: {via: [gnb1, anchor]}}
  - release: {ue: ue2}
  - release: {ue: unlisted}
  - attach: {ue: ue2}
  - attach: {ue: unlisted}
  - ping: {ue: ue2, peer: 192.0.2.10, expect: {via: [gnb1, anchor]}}
  - ping: {ue: unlisted, peer: 192.0.2.10, expect: {via: [gnb1, up-b]}}
