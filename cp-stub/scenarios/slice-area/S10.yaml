description: Where every slice is supported nothing is released, by handover or by registration

slice-check: split
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2]}
  - {name: amf2, gnbs: [gnb2], slices: [1, 2]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}
  - fate: {ue: ue1, unchanged: [1, 2], during: [{move: {ue: ue1, gnb: gnb2}}]}
  - fate: {ue: ue1, unchanged: [1, 2], during: [{idle: {ue: ue1}}, {move: {ue: ue1, gnb: gnb1}}]}
  - expect:
      sequence:
        - {message: Create UE Context Request, with: "[ue1/1 on slice 1 at smf1 ue1/2 on slice 2 at smf2]"}
        - {message: Create UE Context Response, with: "SLICE_NOT_SUPPORTED []"}
        - {message: Registration Status Update, with: "SLICE_NOT_SUPPORTED []"}
      none:
        - {message: Session Deletion Request}
