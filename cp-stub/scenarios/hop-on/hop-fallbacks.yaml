description: Where no tunnel is ready, or the UPF does not announce hop-on, a handover is a path switch

upfs:
  - {name: upf1, pools: [10.45.0.0/16, "fd45::/48"]}
  # The SMF skips what this one announces, since it is under another Enterprise ID.
  - {name: plain, pools: [10.46.0.0/16], enterprise-id: 1}
gnbs:
  - {name: gnb1, x: 0}
  - {name: gnb2, x: 8}
  - {name: gnb3, x: 16}
  - {name: far, x: 99}
servers:
  - {name: as1, upf: upf1}
  - {name: as2, upf: plain}
applications:
  - {name: app, servers: [as1, as2]}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{type: ipv6}]}
  - {name: ue2, gnb: gnb1}

steps:
  - request: {application: app, ues: [ue2], suitable: [plain], max-delay: 5ms}
  - attach: {ue: ue2}
  - stream: {ue: ue2, peer: as2, during: [{move: {ue: ue2, gnb: gnb2}}]}
  - expect:
      sequence:
        - {to: plain, message: Session Modification Request, with: FORW+SNDEM to gnb2}
        - {from: plain, to: gnb1, message: End Marker}
      none:
        - {with: Create Candidate}
        - {message: Dummy Packet}

  - say: An ongoing session is armed. With no area, its ready tunnels follow the UE.
  - attach: {ue: ue1}
  - request: {application: app, ues: [ue1], suitable: [upf1], max-delay: 5ms}
  - path: {ue: ue1, ready: [gnb1, gnb2]}
  - stream: {ue: ue1, peer: as1, during: [{move: {ue: ue1, gnb: gnb2}}]}
  - path: {ue: ue1, ready: [gnb1, gnb2, gnb3]}
  - expect: {sequence: [{with: Hop Report gnb2}], none: [{message: Path Switch Request}]}

  - say: An idle UE is paged, and goes on with the tunnel that is ready.
  - idle: {ue: ue1}
  - move: {ue: ue1, gnb: gnb3}
  - stream: {ue: ue1, peer: as1, count: 20, expect: {via: [gnb3, upf1]}}
  - path: {ue: ue1, ready: [gnb2, gnb3]}

  - say: It leaves them all.
  - stream: {ue: ue1, peer: as1, during: [{move: {ue: ue1, gnb: far}}]}
  - expect:
      sequence:
        - {to: upf1, message: Session Modification Request, with: FORW+SNDEM to far}
        - {from: upf1, to: gnb3, message: End Marker}
  - path: {ue: ue1, ready: [far]}
  - ping: {ue: ue1, peer: as1, expect: {via: [far, upf1]}}
