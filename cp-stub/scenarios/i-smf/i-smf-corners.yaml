description: An anchor with no N3, a wrong or lone choice by the NRF, a rejected wake-up and a lost cancellation

clock-speed: 0.01
variants: {nrf: choice}
domain-table: []
domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2, gnb4], priority: 1}, {smf: smf3, gnbs: [gnb2, gnb3], priority: 2}]
upfs:
  - {name: upf1, smf: smf1, pools: [10.45.0.0/16]}
  - {name: upf2, smf: smf2}
  - {name: upf3, smf: smf3}
  - {name: central, smf: smf1, dnn: core, n3: false, pools: [10.46.0.0/16]}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}, {name: gnb4}]
servers: [{name: dn, upf: upf1}, {name: core, upf: central}]
subscribers: [{name: ue1, gnb: gnb2}, {name: ue2, gnb: gnb4, sessions: [{dnn: core}]}]

steps:
  - say: An anchor that no gNB reaches is served through an I-UPF, and counts the usage.
  - attach: {ue: ue2}
  - ping: {ue: ue2, peer: core, expect: {via: [gnb4, upf2, central]}}

  - say: The present I-SMF refuses a gNB that the NRF wrongly gives it. The usage outlasts its replacement.
  - nrf: {smf: smf2, priority: 1, gnbs: [gnb2, gnb3, gnb4]}
  - move: {ue: ue2, gnb: gnb3}
  - ping: {ue: ue2, peer: core, expect: {via: [gnb3, upf3, central]}}
  - release: {ue: ue2, expect: {uplink-packets: 6, downlink-packets: 6}}

  - say: The NRF's choice is a ranking, so there is a next to try.
  - refuse: {upf: upf2, during: [{attach: {ue: ue1}}]}
  - ping: {ue: ue1, peer: dn, expect: {via: [gnb2, upf3, upf1]}}
  - move: {ue: ue1, gnb: gnb1}

  - say: A cancellation that is lost is repeated.
  - lose:
      from: gnb1
      to: amf
      message: Handover Cancel
      skip: true
      during: [{lose: {from: ue1, to: gnb4, skip: true, during: [{fail: {with: no answer, step: {move: {ue: ue1, gnb: gnb4}}}}]}}]
  - expect: {sequence: [{message: Handover Cancel}, {message: Handover Cancel}, {to: upf1, with: to gnb1}]}
  - audit: {}

  - say: A UE that is paged, and for which no I-SMF can be had, stays idle.
  - idle: {ue: ue1}
  - move: {ue: ue1, gnb: gnb4}
  - refuse:
      upf: upf2
      during:
        - stream: {ue: ue1, peer: dn, count: 1, expect: {lost: 1}}
        - expect: {sequence: [{to: ue1, message: Service Reject}, {to: ue1, message: RRC Release}]}
  - ping: {ue: ue1, peer: dn}
  - audit: {}
