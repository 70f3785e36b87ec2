description: A session is set up with one N4 request, and its first packet activates the tunnel

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1, activation: data}
  - {name: gnb2, activation: data}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms}
  - register: {ue: ue1}
  - attach: {ue: ue1}
  - watch:
      during:
        - ping: {ue: ue1, peer: as, count: 1}
        - expect: {since: start, sequence: [{with: Hop Report gnb1 by data}, {message: Session Report Response}]}
        - release: {ue: ue1, expect: {uplink-packets: 1, downlink-packets: 1}}
      expect:
        - {from: upf1, to: as, packets: 1}
        - {from: upf1, to: gnb1, packets: 1}
        - {to: gnb2, packets: 0}
        - {kind: end-marker, packets: 0}
  - expect:
      counts:
        - {message: Session Establishment Request, times: 1}
        - {message: Session Report Request, times: 1}
      none:
        - {message: Session Modification Request}
