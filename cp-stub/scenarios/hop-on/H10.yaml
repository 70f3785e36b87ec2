description: At attach the gNB activates its ready tunnel with a dummy packet, and the UPF reports it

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
  - watch:
      during:
        - attach: {ue: ue1}
      expect:
        - {from: gnb1, to: upf1, kind: dummy, packets: 4}
        - {to: as, kind: dummy, packets: 0}
        - {to: as, packets: 0}

  - say: Downlink reaches the UE before it has sent anything.
  - stream: {ue: ue1, peer: as, count: 20, expect: {via: [gnb1, upf1]}}
  - expect:
      sequence:
        - {to: upf1, message: Session Establishment Request, with: "Create Candidate [gnb1, gnb2]"}
        - {to: gnb1, message: PDU Session Resource Activation Request}
        - {from: upf1, message: Session Report Request, with: Hop Report gnb1 by dummy}
        - {to: ue1, message: PDU Session Establishment Accept}
      none:
        - {message: Session Modification Request}
  - release: {ue: ue1, expect: {uplink-packets: 0, downlink-packets: 20}}
