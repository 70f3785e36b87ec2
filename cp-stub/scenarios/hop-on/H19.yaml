description: One PFCP session carries 100,000 UEs that have none of their own, each at its latest gNB

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
  - {name: gnb3}
servers:
  - {name: as, upf: upf1}
services:
  - {name: sensors, upf: upf1, prefix: 10.64.0.0/15}
subscribers:
  - {name: ue1, gnb: gnb1, service: sensors}

steps:
  - expect:
      sequence:
        - {message: Session Establishment Request, with: Create PDR 2 for 10.64.0.0/15}
      counts:
        - {message: Session Establishment Request, with: Service Type sessionless, times: 1}
  - register: {ue: ue1}
  - ping: {ue: ue1, peer: as, expect: {via: [gnb1, upf1]}}
  - stream:
      ue: ue1
      peer: as
      during:
        - move: {ue: ue1, gnb: gnb2}
      expect: {reordered: 0..}
  - crowd: {service: sensors, peer: as, count: 100000}
  - stream: {ue: ue1, peer: as, count: 20, expect: {via: [gnb2, upf1]}}
  - expect:
      none:
        - {from: smf, to: upf1}
        - {from: upf1, to: smf}
        - {message: PDU Session Establishment Request}
