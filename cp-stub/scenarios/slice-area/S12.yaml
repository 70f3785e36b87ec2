description: Of two UEs that differ only in what the NSSF allows, one loses a session that the new AMF supports

amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2]}
  - {name: amf2, gnbs: [gnb2], slices: [1, 2]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}], allowed: [{amf: amf2, slices: [1]}]}
  - {name: ue2, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}
  - attach: {ue: ue2}
  - fate: {ue: ue1, kept: [1], released: [2], during: [{move: {ue: ue1, gnb: gnb2}}]}
  - fate: {ue: ue2, kept: [1, 2], during: [{move: {ue: ue2, gnb: gnb2}}]}
  - expect:
      sequence:
        - {from: nssf, to: amf2, with: "Allowed [1]"}
        - {from: nssf, to: amf2, with: "Allowed [1 2]"}
      counts: [{message: Session Deletion Request, times: 1}]
  - fail: {with: slice 2 is not both supported here and allowed, step: {attach: {ue: ue1}}}
