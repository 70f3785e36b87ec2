description: The split decision in a handover, under traffic; only the survivor reaches the target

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
  - fate:
      ue: ue1
      kept: [1]
      released: [2, 3]
      during:
        - watch:
            during:
              - stream:
                  ue: ue1
                  session: 3
                  peer: dn3
                  expect: {lost: 100..}
                  during:
                    - stream:
                        ue: ue1
                        session: 2
                        peer: dn2
                        expect: {lost: 100..}
                        during:
                          - stream: {ue: ue1, peer: dn1, during: [{move: {ue: ue1, gnb: gnb2}}]}
            expect:
              - {from: upf1, to: gnb2}
              - {from: upf2, to: gnb1}
              - {from: upf3, to: gnb1}
              - {from: upf2, to: gnb2, packets: 0}
              - {from: upf3, to: gnb2, packets: 0}
  - expect:
      sequence:
        - {message: Create UE Context Request, with: "[ue1/1 on slice 1 at smf1 ue1/3 on slice 3 at smf3]"}
        - {message: Create UE Context Response, with: "SLICE_NOT_SUPPORTED [ue1/3]"}
        - {to: upf1, with: FORW+SNDEM to gnb2}
        - {from: amf2, to: amf1, message: N2 Info Notify}
        - {to: upf2, message: Session Deletion Request}
        - {to: upf3, message: Session Deletion Request}
      none:
        - {to: upf2, with: to gnb2}
        - {to: gnb2, with: ue1/2}
        - {to: upf3, with: to gnb2}
        - {to: gnb2, with: ue1/3}
