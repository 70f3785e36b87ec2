description: The new AMF names the stranded session, which is released while the other is kept

amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2, 3]}
  - {name: amf2, gnbs: [gnb2], slices: [1, 4]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}
  - fate: {ue: ue1, kept: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb2}}]}
  - expect:
      sequence:
        - {from: amf1, to: amf2, with: "[ue1/1 on slice 1 at smf1 ue1/2 on slice 2 at smf2]"}
        - {from: amf2, to: amf1, with: "cause SLICE_NOT_SUPPORTED [ue1/2]"}
        - {from: amf1, to: smf2, message: Release SM Context Request, with: left the slice service area}
        - {from: smf2, to: upf2, message: Session Deletion Request}
      none:
        - {with: UPIR}
