description: A kept session stays on its UPF, gains a new one in front of its anchor, or gets a new anchor

amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1], smfs: [smf1]}
  - {name: amf2, gnbs: [gnb2], slices: [1]}
  - {name: amf3, gnbs: [gnb3], slices: [1], smfs: [smf2]}
  - {name: amf4, gnbs: [gnb4], slices: [1], smfs: [smf2], anchor: relocated}
  - {name: amf5, gnbs: [gnb5], slices: [2]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 1, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}, {name: gnb4}, {name: gnb5}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}]}

steps:
  - attach: {ue: ue1}

  - say: With the same SMF, one modification moves the downlink.
  - fate: {ue: ue1, unchanged: [1], during: [{stream: {ue: ue1, peer: dn1, during: [{move: {ue: ue1, gnb: gnb2}}]}}]}
  - expect:
      sequence:
        - {from: gnb2, to: amf2, message: Handover Notify}
        - {to: upf1, with: FORW+SNDEM to gnb2}
        - {from: upf1, to: gnb1, message: End Marker}
      none: [{to: upf2, message: Session Establishment Request}]

  - say: With another SMF, its UPF reaches the old anchor over N9.
  - fate: {ue: ue1, kept: [1], during: [{stream: {ue: ue1, peer: dn1, during: [{move: {ue: ue1, gnb: gnb3}}]}}]}
  - ping: {ue: ue1, peer: dn1, expect: {via: [gnb3, upf2, upf1]}}
  - expect:
      sequence:
        - {from: smf1, to: smf2, message: SM Context Response}
        - {to: upf2, message: Session Establishment Request}
        - {from: gnb2, to: ue1, message: RRC Reconfiguration}
        - {from: gnb3, to: amf3, message: Handover Notify}
        - {to: upf2, with: FORW to gnb3}
        - {to: upf1, with: FORW+SNDEM to upf2}

  - say: Back at the anchor's SMF, the old leg goes with no reason.
  - fate: {ue: ue1, kept: [1], during: [{move: {ue: ue1, gnb: gnb1}}]}
  - upf: {name: upf2, sessions: 0, releases: [{slice: 1, reason: unstated, times: 1}]}

  - say: A stranded session is deleted on every UPF that it spans.
  - move: {ue: ue1, gnb: gnb3}
  - fate: {ue: ue1, released: [1], during: [{fail: {with: no network slices, step: {move: {ue: ue1, gnb: gnb5}}}}]}
  - upf: {name: upf1, sessions: 0}
  - upf: {name: upf2, sessions: 0}

  - say: With a new anchor the UE gets a new address.
  - move: {ue: ue1, gnb: gnb1}
  - attach: {ue: ue1}
  - fate: {ue: ue1, kept: [1], during: [{move: {ue: ue1, gnb: gnb4}}]}
  - path: {ue: ue1, anchor: upf2, address: 10.42.0.1}
  - upf: {name: upf1, sessions: 0, releases: [{slice: 1, reason: unstated, times: 1}]}
