description: Xn handovers with End Markers lose no packet and keep a TCP connection

# Slow signalling leaves downlink on the old path, for the source gNB to forward.
signalling-delay: 5ms
upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: internet, upf: upf1}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - stream:
      ue: ue1
      peer: internet
      during:
        - move: {ue: ue1, gnb: gnb2}
  - expect:
      sequence:
        - {from: gnb2, to: amf, message: Path Switch Request}
        - {to: upf1, message: Session Modification Request, with: SNDEM}
        - {to: gnb1, message: End Marker}
        - {from: gnb1, to: gnb2, message: End Marker}
  - transfer:
      ue: ue1
      peer: internet
      during:
        - move: {ue: ue1, gnb: gnb1}
  - expect:
      sequence:
        - {to: gnb2, message: End Marker}
      none:
        - {message: Session Establishment Request}
  - release: {ue: ue1}
