description: A standard path switch beside hop-on, which "cp-stub compare" runs at several round trips

# Six messages make a path switch, so its round trip is 18 ms.
signalling-delay: 3ms
upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
  - {name: gnb3}
  - {name: gnb4}
  - {name: gnb5}
  - {name: gnb6}
  - {name: gnb7}
  - {name: gnb8}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: switching, gnb: gnb1}
  - {name: hopping, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms, ues: [hopping]}
  - attach: {ue: switching}
  - attach: {ue: hopping}
  - compare: {standard: switching, hop-on: hopping, peer: as, handovers: 10}
