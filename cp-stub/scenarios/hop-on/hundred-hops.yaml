description: A TCP transfer survives 100 hops round eight gNBs, with no N4 request

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
  - {name: gnb3}
  - {name: gnb4}
  - {name: gnb5}
  - {name: gnb6}
  - {name: gnb7}
  - {name: gnb8}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms}
  - attach: {ue: ue1}
  - transfer:
      ue: ue1
      peer: as
      during:
        - roam: {ue: ue1, handovers: 100}
  - path: {ue: ue1, gnb: gnb5}
  - expect:
      counts:
        - {with: Hop Report, times: 101}
      none:
        - {message: Path Switch Request}
        - {message: Session Modification Request}
