description: A handover between 5G and 4G that is refused, timed out or cancelled leaves the old path and nothing else

clock-speed: 0.1
upfs: [{name: upf1, pools: [10.45.0.0/16]}, {name: sgwu, smf: sgwc, role: sgw-u}]
gnbs: [{name: gnb1}, {name: full-gnb, refuses: [9]}]
enbs: [{name: enb1}, {name: full-enb, refuses: [9]}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{qfi: 6, flows: [{qfi: 2, 5qi: 1, port: 7000, mbr: {uplink: 5 Mbps, downlink: 9 Mbps}}]}]}]

steps:
  - attach: {ue: ue1}
  - say: Until the UE is sent away, no packet is lost.
  - continuity:
      ue: ue1
      peer: dn
      via: [gnb1, upf1]
      during:
        - vary:
            to-4g: [amf-gathers, push-to-iwf, iwf-pulls, smf-gathers, two-requests, mme-pulls]
            during:
              - fail: {with: admits none, step: {move: {ue: ue1, enb: full-enb}}}
              - expect: {sequence: [{to: upf1, with: "Remove PDR 32001, Remove PDR 34001"}], counts: [{to: sgwu, message: Session Deletion Request, times: 1}]}
              - refuse: {upf: upf1, during: [{fail: {with: refused with cause 73, step: {move: {ue: ue1, enb: enb1}}}}]}
              - refuse: {upf: sgwu, during: [{fail: {with: refused with cause 73, step: {move: {ue: ue1, enb: enb1}}}}]}
              - lose: {from: mme, to: enb1, message: Handover Request, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}
              - expect: {counts: [{to: upf1, with: Remove PDR 32001, times: 2}], none: [{with: SNDEM}]}
        - vary:
            to-4g: [push-to-iwf]
            during:
              - lose: {from: smf, to: iwf, skip: true, during: [{fail: {with: did not come within 2s, step: {move: {ue: ue1, enb: enb1}}}}]}
              - lose: {from: amf, to: iwf, message: Relocation Request, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}
        - vary:
            to-4g: [two-requests]
            during:
              - lose: {from: smf, to: mme, skip: true, during: [{fail: {with: did not come within 2s, step: {move: {ue: ue1, enb: enb1}}}}]}
        - lose: {from: mme, to: amf, message: Relocation Response, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}
        - lose: {from: amf, to: gnb1, message: Handover Command, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}

  - say: Later, it comes back.
  - fate:
      ue: ue1
      unchanged: [1]
      during:
        - lose: {from: ue1, to: enb1, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}
        - lose: {from: amf, to: mme, message: Relocation Complete Acknowledge, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}
        - refuse: {upf: sgwu, with: to enb1, during: [{fail: {with: refused, step: {move: {ue: ue1, enb: enb1}}}}]}
        - refuse: {upf: upf1, with: to sgwu, during: [{fail: {with: refused, step: {move: {ue: ue1, enb: enb1}}}}]}
        - lose: {from: sgwc, to: mme, message: Modify Bearer Response, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, enb: enb1}}}}]}
  - audit: {}
  - route: {ue: ue1, peer: dn, via: [gnb1, upf1]}

  - say: The same from 4G.
  - move: {ue: ue1, enb: enb1}
  - vary:
      to-5g: [amf-splits, iwf-splits]
      during:
        - continuity:
            ue: ue1
            peer: dn
            via: [enb1, sgwu, upf1]
            during:
              - fail: {with: admits none, step: {move: {ue: ue1, gnb: full-gnb}}}
              - expect: {sequence: [{to: upf1, with: Create PDR 2001}, {to: upf1, with: Remove PDR 2001}]}
              - refuse: {upf: upf1, with: Create PDR, during: [{fail: {with: refused with cause 73, step: {move: {ue: ue1, gnb: gnb1}}}}]}
              - lose: {from: amf, to: gnb1, message: Handover Request, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, gnb: gnb1}}}}]}
              - lose: {from: mme, to: enb1, message: Handover Command, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, gnb: gnb1}}}}]}
        - lose: {from: ue1, to: gnb1, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, gnb: gnb1}}}}]}
        - refuse: {upf: upf1, with: to gnb1, during: [{fail: {with: refused, step: {move: {ue: ue1, gnb: gnb1}}}}]}
        - lose: {from: smf, to: amf, message: Relocation Complete Acknowledge, skip: true, during: [{fail: {with: no answer in 5s, step: {move: {ue: ue1, gnb: gnb1}}}}]}
        - audit: {}
        - route: {ue: ue1, peer: dn, via: [enb1, sgwu, upf1]}
  - vary:
      to-5g: [iwf-splits]
      during:
        - lose: {from: smf, to: iwf, skip: true, during: [{fail: {with: did not come within 2s, step: {move: {ue: ue1, gnb: gnb1}}}}]}
  - audit: {}

  - say: A source whose release is lost asks until it is heard.
  - lose: {from: enb1, to: mme, message: UE Context Release Request, skip: true, during: [{move: {ue: ue1, gnb: gnb1}}]}
  - expect: {sequence: [{from: sgwc, to: mme, message: Delete Session Response}]}
  - audit: {}
