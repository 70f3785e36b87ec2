description: A dummy packet moves the downlink of a silent UE, and goes no further than the first UPF

upfs:
  - {name: upf1}
  - {name: upf2, n3: false, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: as, upf: upf2}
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
                    - move: {ue: ue1, gnb: gnb2}
            expect:
              - {from: gnb2, to: upf1, kind: dummy, packets: 4}
              - {from: gnb2, packets: 0}
              - {from: upf1, kind: dummy, packets: 0}
              - {from: upf2, kind: dummy, packets: 0}
              - {from: upf1, to: gnb2, packets: 100..}
              - {from: upf1, to: gnb1, kind: end-marker, packets: 1}
  - path: {ue: ue1, gnb: gnb2}
  - expect:
      sequence:
        - {from: gnb2, to: upf1, message: Dummy Packet}
        - {from: upf1, message: Session Report Request, with: Hop Report gnb2 by dummy}
      counts:
        - {message: Session Report Request, times: 1}
      none:
        - {message: Path Switch Request}
        - {message: Session Modification Request}
  - release: {ue: ue1, expect: {uplink-packets: 0}}
