description: The UE's first packet at the new gNB moves its downlink, while the SMF does not answer

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms}
  - attach: {ue: ue1}
  - expect: {sequence: [{message: Session Report Response}]}
  - hold:
      from: upf1
      to: smf
      during:
        - watch:
            during:
              - stream:
                  ue: ue1
                  peer: as
                  during:
                    - move: {ue: ue1, gnb: gnb2, first-packet: as}
            expect:
              - {from: upf1, to: as, packets: 1}
              - {from: upf1, to: gnb1}
              - {from: upf1, to: gnb2, packets: 100..}
              - {from: upf1, to: gnb1, kind: end-marker, packets: 1}
        - expect: {since: start, counts: [{message: Session Report Response, times: 1}]}
  - path: {ue: ue1, gnb: gnb2}
  - expect:
      sequence:
        - {from: gnb2, to: upf1, message: First Packet}
        - {from: upf1, message: Session Report Request, with: Hop Report gnb2 by data}
        - {message: Session Report Response}
      none:
        - {message: Path Switch Request}
        - {message: Session Modification Request}
