description: A network that waits for a path request from you, on 127.0.0.1:8780

api: 127.0.0.1:8780
upfs:
  - {name: central, x: 900, pools: [10.45.0.0/16]}
  - {name: edge}
gnbs:
  - {name: gnb1, x: 0}
  - {name: gnb2, x: 5}
servers:
  - {name: game-central, upf: central, addresses: [192.0.2.10]}
  - {name: game-edge, upf: edge, addresses: [192.0.2.10]}
applications:
  - {name: game, token: example-token, servers: [game-central, game-edge]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 8080, kib: 64}
  - say: Waiting up to 10 minutes for a request that moves ue1.
  - expect: {within: 10m, sequence: [{to: game, with: COMPLETED}]}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 8080, kib: 64}
