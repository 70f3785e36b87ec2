description: One UE has sessions with two SMFs, and the UPF holds one of them to its AMBR

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
  - {name: upf2, smf: smf2, dnn: iot, pools: [10.46.0.0/16]}
gnbs:
  - {name: gnb1}
servers:
  - {name: internet, upf: upf1}
  - {name: meters, upf: upf2}
subscribers:
  - name: ue1
    gnb: gnb1
    sessions:
      - {dnn: internet}
      - {dnn: iot, ambr: {uplink: 1 Mbps, downlink: 1 Mbps}}

steps:
  - attach: {ue: ue1}

  - say: Each session is offered 16 Mbit/s.
  - stream: {ue: ue1, session: 1, peer: internet, count: 1000, rate: 2000, size: 972, expect: {via: [gnb1, upf1]}}
  - stream: {ue: ue1, session: 2, peer: meters, count: 1000, rate: 2000, size: 972, expect: {via: [gnb1, upf2], lost: 500..970}}

  - say: Releasing one leaves the other.
  - release: {ue: ue1, session: 1}
  - ping: {ue: ue1, session: 2, peer: meters}
  - expect:
      none:
        - {from: smf2, message: Session Deletion Request}
