description: A UE attaches, sends real traffic, and has one flow steered to a second UPF

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
  - {name: upf2}
gnbs:
  - {name: gnb1}
# Both servers have the service's address, so only the path decides which one answers.
servers:
  - {name: central, upf: upf1, addresses: [192.0.2.10]}
  - {name: edge, upf: upf2, addresses: [192.0.2.10]}
subscribers:
  - {name: ue1, gnb: gnb1}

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

  - say: 3. The application asks for port 8080 at the edge, so upf1 becomes an uplink classifier.
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: tcp, port: 8080, server: edge}

  - say: 4. That flow now crosses N9 to upf2. Another port of the same address does not.
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 8080, kib: 4096, expect: {server: edge, via: [gnb1, upf1, upf2]}}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 9090, expect: {server: central, via: [gnb1, upf1]}}

  - say: 5. The session ends, and each UPF reports what crossed its N6.
  - release: {ue: ue1, expect: {uplink-bytes: 9437184.., downlink-bytes: 9437184..}}
