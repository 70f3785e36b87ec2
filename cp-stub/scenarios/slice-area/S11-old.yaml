description: The same where the old AMF decides, and so offers the new AMF nothing

slice-check: old
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2]}
  - {name: amf2, gnbs: [gnb2], slices: [4]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}
  - {name: ue2, gnb: gnb1, sessions: [{slice: 2}]}

steps:
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - expect:
      counts: [{message: Session Establishment Request, times: 3}]
  - watch:
      during:
        - fate: {ue: ue1, released: [1, 2], during: [{fail: {with: no network slices, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - fate: {ue: ue2, released: [1], during: [{idle: {ue: ue2}}, {fail: {with: no network slices, step: {move: {ue: ue2, gnb: gnb2}}}}]}
      expect: [{to: gnb2, packets: 0}]
  - expect:
      sequence:
        - {from: amf2, to: ue2, message: Registration Reject, with: Cause 62}
      none:
        - {message: Create UE Context Request}
        - {to: amf2, with: on slice}
        - {message: Session Establishment Request}
        - {message: Handover Request}
        - {message: Registration Accept}
  - upf: {name: upf1, sessions: 0}
  - upf: {name: upf2, sessions: 0}
