description: A service's sessions share one tunnel pair to each gNB, and hop on their own

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as], tunnels: shared}
subscribers:
  - {name: ue1, gnb: gnb1}
  - {name: ue2, gnb: gnb1}
  - {name: ue3, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms, area: {west: -1, east: 1, south: -1, north: 1}}
  - expect:
      sequence:
        - {message: Session Establishment Request, with: "Service Type shared, Create Candidate [gnb1, gnb2]"}
  - watch:
      during:
        - attach: {ue: ue1}
        - attach: {ue: ue2}
        - attach: {ue: ue3}
        - ping: {ue: ue1, peer: as}
        - ping: {ue: ue2, peer: as}

        - say: Two UEs move and one leaves, under the third one's downlink.
        - stream:
            ue: ue3
            peer: as
            during:
              - move: {ue: ue1, gnb: gnb2, first-packet: as}
              - move: {ue: ue2, gnb: gnb2}
              - ping: {ue: ue1, peer: as, expect: {via: [gnb2, upf1]}}
              - release: {ue: ue1, expect: {uplink-packets: 7}}
            expect: {via: [gnb1, upf1]}
        - stream: {ue: ue2, peer: as, count: 20, expect: {via: [gnb2, upf1]}}
      expect:
        - {from: gnb1, to: upf1, tunnels: 1}
        - {from: upf1, to: gnb1, tunnels: 1}
        - {from: gnb2, to: upf1, tunnels: 1}
        - {from: upf1, to: gnb2, tunnels: 1}
        - {kind: end-marker, packets: 0}
  - expect:
      counts:
        - {message: Session Establishment Request, with: Join Service, times: 3}
        - {with: Hop Report gnb2, times: 2}
      none:
        - {with: Create Candidate}
        - {message: Session Modification Request}

  - say: The tunnels go with the request and the last session.
  - withdraw: {application: app}
  - release: {ue: ue2}
  - ping: {ue: ue3, peer: as}
  - release: {ue: ue3}
  - expect:
      counts:
        - {message: Session Deletion Request, times: 3}
        - {message: Tunnel Release, times: 2}
