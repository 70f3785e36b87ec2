description: At attach the UPF chooses the UE's addresses, and answers for the gNB

upfs:
  - {name: upf1, pools: [10.45.0.0/16, "fd45::/48"], ue-addresses: upf}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{type: ipv4v6}]}

steps:
  - request: {application: app, max-delay: 5ms}
  - watch:
      during:
        - attach: {ue: ue1}
      expect:
        - {from: gnb1, to: upf1, kind: dummy}
  - expect:
      sequence:
        - {to: upf1, message: Session Establishment Request, with: CHV4+CHV6}
        - {from: upf1, message: Session Establishment Response, with: "UE IP Address [10.45."}
        - {from: gnb1, message: Dummy Packet}
        - {from: upf1, message: Session Report Request, with: Hop Report gnb1 by dummy}
        - {to: ue1, message: PDU Session Establishment Accept, with: "[10.45."}
      none:
        - {from: gnb1, to: amf}
        - {message: Session Modification Request}

  - say: The UPF forwards uplink only from the addresses that it chose.
  - ping: {ue: ue1, peer: as, ip: 4}
  - ping: {ue: ue1, peer: as, ip: 6}
