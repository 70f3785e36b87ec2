description: The AMF that supports the most of the slices in use is chosen, and the fewest sessions are lost

amf-selection: slice-aware
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2, 3]}
  - {name: amf2, gnbs: [gnb2, gnb3, gnb4], slices: [1]}
  - {name: amf3, gnbs: [gnb2, gnb3], slices: [1, 2]}
  - {name: amf4, gnbs: [gnb2], slices: [1, 2, 3]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
  - {name: upf3, smf: smf3, slice: 3, pools: [10.43.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}, {name: gnb4}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}, {name: dn3, upf: upf3}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}, {slice: 3}]}
  - {name: ue2, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}, {slice: 3}]}

steps:
  - say: The NRF chooses in a handover.
  - attach: {ue: ue1}
  - fate: {ue: ue1, kept: [1, 2, 3], during: [{move: {ue: ue1, gnb: gnb2}}]}
  - move: {ue: ue1, gnb: gnb1}
  - fate: {ue: ue1, kept: [1, 2], released: [3], during: [{move: {ue: ue1, gnb: gnb3}}]}
  - move: {ue: ue1, gnb: gnb1}
  - attach: {ue: ue1}
  - fate: {ue: ue1, kept: [1], released: [2, 3], during: [{move: {ue: ue1, gnb: gnb4}}]}
  - expect:
      sequence:
        - {from: nrf, with: AMF amf4}
        - {from: nrf, with: AMF amf3}
        - {from: nrf, with: AMF amf2}
      counts: [{message: Session Deletion Request, times: 3}]

  - say: The gNB chooses at registration.
  - attach: {ue: ue2}
  - fate: {ue: ue2, kept: [1, 2, 3], during: [{idle: {ue: ue2}}, {move: {ue: ue2, gnb: gnb2}}]}
  - move: {ue: ue2, gnb: gnb1}
  - fate: {ue: ue2, kept: [1, 2], released: [3], during: [{idle: {ue: ue2}}, {move: {ue: ue2, gnb: gnb3}}]}
  - move: {ue: ue2, gnb: gnb1}
  - attach: {ue: ue2}
  - fate: {ue: ue2, kept: [1], released: [2, 3], during: [{idle: {ue: ue2}}, {move: {ue: ue2, gnb: gnb4}}]}
  - expect:
      sequence:
        - {to: ue2, message: RRC Setup, with: AMF amf4}
        - {to: ue2, message: RRC Setup, with: AMF amf3}
        - {to: ue2, message: RRC Setup, with: AMF amf2}
      counts: [{message: Session Deletion Request, times: 3}]
