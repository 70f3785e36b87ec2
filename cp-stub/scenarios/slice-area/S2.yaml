description: An idle UE registers at a new AMF, which decides; the stranded session loses its buffered packets

clock-speed: 100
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
  - fate:
      ue: ue1
      kept: [1]
      released: [2]
      during:
        - idle: {ue: ue1}
        - watch:
            during:
              - lose:
                  from: gnb1
                  to: ue1
                  message: Paging
                  during:
                    - stream: {ue: ue1, session: 2, peer: dn2, count: 10, expect: {lost: 10}}
                    - expect:
                        sequence:
                          - {to: upf1, with: Update FAR 2 BUFF+NOCP}
                          - {to: upf2, with: Update FAR 2 BUFF+NOCP}
                          - {from: upf2, with: Downlink Data Report}
                          - {from: gnb1, message: Paging}
                    - move: {ue: ue1, gnb: gnb2}
            expect:
              - {from: dn2, to: upf2, packets: 10}
              - {from: upf2, packets: 0}
  - expect:
      sequence:
        - {from: ue1, to: amf2, message: Registration Request, with: OldAMF amf1}
        - {from: amf2, to: amf1, message: UE Context Transfer Request}
        - {from: amf2, to: amf1, message: Registration Status Update, with: "[ue1/2]"}
        - {to: upf2, message: Session Deletion Request}
        - {to: upf1, with: FORW to gnb2}
        - {to: ue1, message: Registration Accept, with: "amf2 with [ue1/1 on slice 1 at smf1]"}

  - say: The new AMF now pages it.
  - idle: {ue: ue1}
  - stream: {ue: ue1, peer: dn1, count: 10, expect: {via: [upf1, gnb2]}}
  - expect:
      sequence: [{from: amf2, to: gnb2, message: Paging}]
