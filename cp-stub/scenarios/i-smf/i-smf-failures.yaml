description: After a refusal, a timeout or a PFCP error the next I-SMF is tried, and with none left the old path stays

clock-speed: 0.01
variants: {nrf: domains}
domains:
  - {smf: smf1, gnbs: [gnb1]}
  - {smf: smf2, gnbs: [gnb2, gnb3], priority: 1}
  - {smf: smf3, gnbs: [gnb3, gnb4], priority: 2}
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}, {name: upf3, smf: smf3}]
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}, {name: gnb4}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1}, {name: ue2, gnb: gnb2}]

steps:
  - attach: {ue: ue1}
  # The NRF wrongly has smf2 at gnb4, where that refuses.
  - nrf: {smf: smf2, priority: 1, gnbs: [gnb2, gnb3, gnb4]}
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - say: With no other candidate, a new session is rejected.
        - refuse: {upf: upf2, during: [{fail: {with: refused with cause 73, step: {attach: {ue: ue2}}}}]}
        - refuse: {upf: upf1, during: [{fail: {with: refused with cause 73, step: {attach: {ue: ue2}}}}]}
        - refuse: {upf: upf2, with: Update FAR 1, during: [{fail: {with: no I-SMF, step: {attach: {ue: ue2}}}}]}
        - lose: {from: smf2, to: smf1, skip: true, during: [{fail: {with: no answer in 2s, step: {attach: {ue: ue2}}}}]}
        - audit: {}
        - expect: {counts: [{to: upf2, message: Session Deletion Request, times: 3}]}

        - say: An existing one keeps its rules, and loses nothing.
        - continuity:
            ue: ue1
            peer: dn
            via: [gnb1, upf1]
            during:
              - refuse: {upf: upf2, during: [{fail: {with: no I-SMF, step: {move: {ue: ue1, gnb: gnb2}}}}]}
              - lose: {from: smf2, to: smf1, skip: true, during: [{fail: {with: no answer in 2s, step: {move: {ue: ue1, gnb: gnb2}}}}]}
              - expect: {none: [{to: upf1}]}
              - refuse: {upf: upf1, during: [{fail: {with: no I-SMF, step: {move: {ue: ue1, gnb: gnb2}}}}]}

        - say: With another, that is tried next.
        - refuse: {upf: upf2, during: [{move: {ue: ue1, gnb: gnb3}}]}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb3, upf3, upf1]}}
        - move: {ue: ue1, gnb: gnb1}
        - lose: {from: smf2, to: smf1, skip: true, during: [{move: {ue: ue1, gnb: gnb3}}]}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb3, upf3, upf1]}}
        - move: {ue: ue1, gnb: gnb1}
        - move: {ue: ue1, gnb: gnb4}
        - expect: {sequence: [{to: smf2, with: GNB gnb4}, {to: upf3, with: FORW to gnb4}]}

        - say: A move that fails after the anchor has turned is undone, connected or idle.
        - lose: {from: ue1, to: gnb2, skip: true, during: [{fail: {with: no answer, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb4, upf3, upf1]}}
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb2}
        - refuse: {upf: upf2, with: FORW to gnb2, during: [{fail: {with: refused, step: {register: {ue: ue1}}}}]}
        - move: {ue: ue1, gnb: gnb4}
        - stream: {ue: ue1, peer: dn, count: 4, expect: {via: [gnb4, upf3, upf1]}}
        - move: {ue: ue1, gnb: gnb1}
        - refuse: {upf: upf2, with: Update FAR 1, during: [{fail: {with: no I-SMF, step: {move: {ue: ue1, gnb: gnb2}}}}]}
        - audit: {}

        - say: If the NRF is silent, the selector's own table serves.
        - skip: {for: 60s}
        - lose: {from: nrf, to: amf, skip: true, during: [{lose: {from: nrf, to: smf1, skip: true, during: [{attach: {ue: ue2}}]}}]}
        - expect: {sequence: [{from: nrf}, {message: SMF Selection, with: "[smf2]"}, {to: upf2, with: FORW to gnb2}]}
        - release: {ue: ue2}

  - say: An I-SMF whose acceptance is lost is released, and the anchor turns to the next.
  - lose: {from: smf2, to: amf, message: Create SM Context Response, skip: true, during: [{move: {ue: ue1, gnb: gnb3}}]}
  - route: {ue: ue1, peer: dn, via: [gnb3, upf3, upf1]}
  - audit: {}

  - say: A release that is lost is repeated, and spares the context of a UE that has come back meanwhile.
  - lose:
      from: amf
      to: smf3
      message: Release SM Context Request
      skip: true
      during: [{move: {ue: ue1, gnb: gnb1}}, {move: {ue: ue1, gnb: gnb4}}]
  - expect: {sequence: [{to: upf3, with: FORW to gnb4}, {from: smf3, to: amf, message: Release SM Context Response}]}
  - audit: {}
  - route: {ue: ue1, peer: dn, via: [gnb4, upf3, upf1]}
