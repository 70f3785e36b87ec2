description: Of several tunnels ready to one gNB, downlink takes the one that uplink was bound to

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1, tunnel-qfis: [1, 5, 9], activation: data}
  - {name: gnb2, tunnel-qfis: [1, 5, 9], activation: dummy}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{qfi: 5}]}
  - {name: ue2, gnb: gnb2, sessions: [{qfi: 9}]}

steps:
  - request: {application: app, max-delay: 5ms}

  # A gNB takes downlink only from the tunnel that it bound the session to, so an answer proves the pairing.
  - watch:
      during:
        - attach: {ue: ue1}
        - ping: {ue: ue1, peer: as, count: 1}
        - attach: {ue: ue2}
        - stream: {ue: ue2, peer: as, count: 20}
        - expect: {since: start, counts: [{message: Session Report Response, times: 2}]}
      expect:
        - {from: upf1, to: as, packets: 1}
        - {from: upf1, to: gnb1, packets: 1, tunnels: 1}
        - {from: upf1, to: gnb2, packets: 20, tunnels: 1}
        - {kind: end-marker, packets: 0}
  - expect:
      sequence:
        - {message: Session Establishment Request, with: "Create Candidate [gnb1 QFI 1, gnb1 QFI 5, gnb1 QFI 9, gnb2 QFI 1,"}
      counts:
        - {with: Hop Report gnb1 QFI 5 by data, times: 1}
        - {with: Hop Report gnb2 QFI 9 by dummy, times: 1}
        - {message: Session Establishment Request, times: 2}
        - {message: Session Report Request, times: 2}
      none:
        - {message: Session Modification Request}
