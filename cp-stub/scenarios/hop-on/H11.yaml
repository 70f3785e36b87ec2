description: At attach the gNB answers for itself, and the first packet later activates the tunnel

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1, activation: data}
  - {name: gnb2, activation: data}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms}
  - watch:
      during:
        - attach: {ue: ue1}
        - expect:
            sequence:
              - {to: upf1, message: Session Establishment Request, with: "Create Candidate [gnb1, gnb2]"}
              - {from: gnb1, message: PDU Session Resource Setup Response}
              - {to: ue1, message: PDU Session Establishment Accept, with: 10.45.0.1}
            none:
              - {with: CHV4}
              - {message: Session Report Request}
        - ping: {ue: ue1, peer: as, expect: {via: [gnb1, upf1]}}
      expect:
        - {kind: dummy, packets: 0}
  - expect:
      since: start
      counts:
        - {message: Session Report Request, with: Hop Report gnb1 by data, times: 1}
      none:
        - {message: Session Modification Request}
