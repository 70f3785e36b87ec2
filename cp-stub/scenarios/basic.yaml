description: One IPv4 session carries ping, TCP and UDP, and its usage is counted exactly

upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
servers:
  - {name: internet, upf: upf1}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - attach: {ue: ue1}
  - ping: {ue: ue1, peer: internet, count: 5}
  - stream: {ue: ue1, peer: internet, direction: uplink, count: 100, size: 72}
  - stream: {ue: ue1, peer: internet, direction: downlink, count: 200, size: 72}
  # A ping is 84 bytes with its IP header, and a stream's packet 100.
  - release:
      ue: ue1
      expect: {uplink-packets: 105, uplink-bytes: 10420, downlink-packets: 205, downlink-bytes: 20420}

  - attach: {ue: ue1}
  - transfer: {ue: ue1, peer: internet}
  - release: {ue: ue1, expect: {uplink-bytes: 1048576.., downlink-bytes: 1048576..}}
