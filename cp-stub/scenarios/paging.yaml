description: The UPF buffers for an idle UE, which is paged in another cell and loses nothing

signalling-delay: 20ms
clock-speed: 10
upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2, inactivity: 30s}
servers:
  - {name: internet, upf: upf1}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - attach: {ue: ue1}

  - say: Downlink wakes the UE.
  - idle: {ue: ue1}
  - move: {ue: ue1, gnb: gnb2}
  - stream: {ue: ue1, peer: internet, count: 40}
  - expect:
      sequence:
        - {to: upf1, message: Session Modification Request, with: BUFF+NOCP}
        - {from: upf1, message: Session Report Request, with: Downlink Data Report}
        - {from: gnb2, to: ue1, message: Paging}
        - {from: ue1, message: Service Request, with: gnb2}

  - say: After 30 s of silence it is idle again, and uplink wakes it without paging.
  - wait: {for: 30s}
  - expect:
      sequence:
        - {from: gnb2, to: amf, message: UE Context Release Complete}
  - ping: {ue: ue1, peer: internet}
  - expect:
      sequence:
        - {from: ue1, message: Service Request}
      none:
        - {message: Paging}
  - release: {ue: ue1, expect: {uplink-packets: 3, downlink-packets: 43}}
