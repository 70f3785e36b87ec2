description: A request for future sessions picks their UPF and ready tunnels, through the NEF or directly

upfs:
  - {name: central, x: 900, pools: [10.45.0.0/16]}
  - {name: near, x: 5, pools: [10.46.0.0/16]}
  - {name: unlisted, x: 20, pools: [10.48.0.0/16]}
  - {name: further, x: 60, pools: [10.47.0.0/16]}
gnbs:
  - {name: gnb1, x: 0}
  - {name: gnb2, x: 8}
  - {name: gnb3, x: 3, y: 6}
  - {name: gnb4, x: 15}
servers:
  - {name: as-central, upf: central, addresses: [192.0.2.10]}
  - {name: as-near, upf: near, addresses: [192.0.2.10]}
  - {name: as-unlisted, upf: unlisted, addresses: [192.0.2.10]}
  - {name: as-further, upf: further, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [as-central, as-near, as-unlisted, as-further]}
subscribers:
  - {name: ue1, gnb: gnb1}
  - {name: ue2, gnb: gnb1}

steps:
  - say: The nearest UPF is on both lists, so it is unsuitable, and the next is on neither. The area has the distant gnb4, and not the nearby gnb3.
  - request:
      application: app
      ues: [ue1]
      sessions: future
      suitable: [as-near, as-further]
      unsuitable: [near]
      area: {west: 0, east: 15, south: -1, north: 1}
      max-delay: 5ms
  - request:
      application: app
      direct: true
      ues: [ue2]
      sessions: future
      suitable: [as-near, as-further]
      unsuitable: [near]
      area: {west: 0, east: 15, south: -1, north: 1}
      max-delay: 5ms
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - stream: {ue: ue1, peer: 192.0.2.10, direction: uplink, count: 20, expect: {servers: [as-further], via: [gnb1, further]}}
  - stream: {ue: ue2, peer: 192.0.2.10, direction: uplink, count: 20, expect: {servers: [as-further], via: [gnb1, further]}}
  - expect:
      sequence:
        - {from: app, to: nef, message: Traffic Influence Create Request}
        - {from: app, to: pcf, message: Policy Authorization Request}
      counts:
        - {to: further, message: Session Establishment Request, with: "Create Candidate [gnb1, gnb2, gnb4]", times: 2}
        - {message: Session Establishment Request, times: 2}
      none:
        - {message: Session Modification Request}
