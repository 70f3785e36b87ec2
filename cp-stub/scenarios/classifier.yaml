description: Flows are steered to two other UPFs and back, with F-TEIDs chosen by either side

upfs:
  - {name: upf1, pools: [10.45.0.0/16], f-teids: smf}
  - {name: upf2}
  - {name: upf3, f-teids: smf}
gnbs:
  - {name: gnb1}
  - {name: gnb2}
servers:
  - {name: central, upf: upf1, addresses: [192.0.2.10]}
  - {name: east, upf: upf2, addresses: [192.0.2.10]}
  - {name: west, upf: upf3, addresses: [192.0.2.10]}
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{qfi: 9}]}

steps:
  - attach: {ue: ue1}
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: tcp, port: 1, server: east}
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: tcp, port: 2, server: east}
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: udp, server: west}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 1, expect: {server: east}}
  - stream: {ue: ue1, peer: 192.0.2.10, direction: uplink, expect: {via: [gnb1, upf1, upf3]}}
  - ping: {ue: ue1, peer: 192.0.2.10, expect: {via: [gnb1, upf1]}}

  - say: A handover leaves the branches as they are.
  - move: {ue: ue1, gnb: gnb2}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 2, expect: {server: east, via: [gnb2, upf1, upf2]}}

  - say: A branch goes when its last flow has left.
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: tcp, port: 1, server: central}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 1, expect: {server: central}}
  - expect:
      none:
        - {message: Session Deletion Request}
  - steer: {ue: ue1, peer: 192.0.2.10, protocol: tcp, port: 2, server: west}
  - transfer: {ue: ue1, peer: 192.0.2.10, port: 2, expect: {server: west}}
  - expect:
      sequence:
        - {to: upf1, message: Session Modification Request, with: Remove PDR}
        - {to: upf2, message: Session Deletion Request}
  - release: {ue: ue1}
