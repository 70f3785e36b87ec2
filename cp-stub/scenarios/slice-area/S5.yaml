description: The old AMF decides, with the slices that the new AMF announced

slice-check: old
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2, 3]}
  - {name: amf2, gnbs: [gnb2], slices: [1, 4], announces: true}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}

steps:
  - attach: {ue: ue1}
  - fate:
      ue: ue1
      kept: [1]
      released: [2]
      during:
        - watch:
            during:
              - stream: {ue: ue1, peer: dn1, during: [{move: {ue: ue1, gnb: gnb2}}]}
            expect:
              - {from: upf1, to: gnb1}
              - {from: upf1, to: gnb2}
  - expect:
      sequence:
        - {from: amf2, to: amf1, message: AMF Status Notification, with: "[1 4]"}
        - {to: amf2, message: Create UE Context Request, with: "[ue1/1 on slice 1 at smf1]"}
        - {to: upf1, with: FORW+SNDEM to gnb2}
        - {from: amf2, to: amf1, message: N2 Info Notify}
        - {to: upf2, message: Session Deletion Request}
      none:
        - {to: upf2, with: to gnb2}
        - {to: gnb2, with: ue1/2}
        - {to: amf2, with: ue1/2}
        - {from: amf2, with: Notice}
        - {from: amf2, to: nssf}
        - {from: nrf}
        - {from: amf2, to: nrf}
