description: At registration the old AMF checks what is deployed, and the new AMF what is allowed

slice-check: split
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2, 3]}
  - {name: amf2, gnbs: [gnb2], slices: [1, 3]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
  - {name: upf3, smf: smf3, slice: 3, pools: [10.43.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}, {name: dn3, upf: upf3}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}, {slice: 3}], allowed: [{amf: amf2, slices: [1, 2]}]}

steps:
  - attach: {ue: ue1}
  - fate: {ue: ue1, kept: [1], released: [2, 3], during: [{idle: {ue: ue1}}, {move: {ue: ue1, gnb: gnb2}}]}
  - expect:
      sequence:
        - {to: amf1, message: UE Context Transfer Request, with: "Supported [1 3]"}
        - {from: upf2, message: Session Deletion Response}
        - {from: amf2, to: nssf}
        - {message: Registration Status Update, with: "SLICE_NOT_SUPPORTED [ue1/3]"}
        - {to: upf3, message: Session Deletion Request}
      none:
        - {to: amf2, with: ue1/2}
