description: A UE attaches, sends real traffic, has one flow steered to a second UPF, and hops between gNBs

signalling-delay: 3ms
upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
  - {name: upf2}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
  - {name: gnb3}
  - {name: gnb4}
# Both servers have the service's address, so only the path decides which one answers.
servers:
  - {name: central, upf: upf1, addresses: [192.0.2.10]}
  - {name: edge, upf: upf2, addresses: [192.0.2.10]}
applications:
  - {name: app, servers: [central]}
subscribers:
  - {name: ue1, gnb: gnb1}
  - {name: ue2, gnb: gnb1}

steps:
  - say: |-
      ue1 ~~ gnb1 --N3-- upf1 --N6-- central (192.0.2.10)
                          |
                          N9
                          |
                         upf2 --N6-- edge (192.0.2.10 too)

  - say: 1. The UE attaches, and the SMF creates its session over N4.
  - attach: {ue: ue1}

  - say: 2. Ping and TCP cross upf1.
  - ping: {ue: ue1, peer: 192.0.2.10, expect: {via: [gnb1, upf1]}}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 8080, kib: 4096, expect: {server: central, via: [gnb1, upf1]}}

  - say: 3. The SMF steers port 8080 to the edge, so upf1 becomes an uplink classifier.
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: tcp, port: 8080, server: edge}

  - say: 4. That flow now crosses N9 to upf2. Another port of the same address does not.
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 8080, kib: 4096, expect: {server: edge, via: [gnb1, upf1, upf2]}}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 9090, expect: {server: central, via: [gnb1, upf1]}}

  - say: 5. An application asks for a path for ue2, which gets a tunnel ready at every gNB.
  - request: {application: app, ues: [ue2], max-delay: 5ms}
  - attach: {ue: ue2}

  - say: 6. Its first packet at gnb2 moves its downlink. The SMF hears afterwards.
  - stream: {ue: ue2, peer: central, during: [{move: {ue: ue2, gnb: gnb2, first-packet: central}}]}

  - say: 7. Both UEs tour the gNBs under 1,000 packets a second, ue1 by path switches and ue2 by hops.
  - compare: {standard: ue1, hop-on: ue2, peer: central, handovers: 10}

  - say: 8. The session of ue1 ends, and each UPF reports what crossed its N6.
  - release: {ue: ue1, expect: {uplink-bytes: 9437184.., downlink-bytes: 9437184..}}
