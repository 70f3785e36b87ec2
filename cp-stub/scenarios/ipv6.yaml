description: IPv4, IPv6 and dual-stack UEs over an IPv6 N3 and N9

transport: ipv6
upfs:
  - {name: upf1, pools: [10.45.0.0/16, "fd45::/48"]}
  - {name: upf2}
gnbs:
  - {name: gnb1}
servers:
  - {name: internet, upf: upf1}
  - {name: edge, upf: upf2}
subscribers:
  - {name: four, gnb: gnb1}
  - {name: six, gnb: gnb1, sessions: [{type: ipv6}]}
  - {name: dual, gnb: gnb1, sessions: [{type: ipv4v6}]}

steps:
  - attach: {ue: four}
  - attach: {ue: six}
  - attach: {ue: dual}
  - transfer: {ue: four, peer: internet}
  - transfer: {ue: six, peer: internet}
  - ping: {ue: dual, peer: internet, ip: 4}
  - ping: {ue: dual, peer: internet, ip: 6}
  - steer: {ue: dual, peer: edge, ip: 6, server: edge}
  - ping: {ue: dual, peer: edge, ip: 6, expect: {via: [gnb1, upf1, upf2]}}
  # Three pings of 84 bytes, and six of 104.
  - release: {ue: dual, expect: {uplink-bytes: 876, downlink-bytes: 876}}
