description: MICO is withdrawn or refused, so that a late reply can be paged for

clock-speed: 0
mico:
  - {ues: [ue-a], replies: re-register}
  - {ues: [ue-b], replies: update}
  - {ues: [ue-c], replies: refuse}
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue-a, gnb: gnb1, mico: {}, pattern: {replies: true}}
  - {name: ue-b, gnb: gnb1, mico: {}, pattern: {replies: true}}
  - {name: ue-c, gnb: gnb1, mico: {}, pattern: {replies: true}}

steps:
  - attach: {ue: ue-a}
  - attach: {ue: ue-b}
  - wait: {for: 1m}
  - expect: {counts: [{to: upf1, with: DROP, times: 2}]}

  - say: The AMF has the UE register again.
  - uplink: {ue: ue-a, peer: dn}
  - wait: {for: 1m}
  - state: {ue: ue-a, is: pageable}
  - downlink: {ue: ue-a, peer: dn, expect: paged}
  - expect:
      sequence:
        - {to: ue-a, message: Configuration Update Command, with: Register}
        - {to: ue-a, message: Registration Accept, with: MICO off}

  - say: The AMF turns MICO off.
  - uplink: {ue: ue-b, peer: dn}
  - wait: {for: 1m}
  - state: {ue: ue-b, is: pageable}
  - downlink: {ue: ue-b, peer: dn, expect: paged}
  - expect: {sequence: [{to: ue-b, message: Configuration Update Command, with: MICO off}], none: [{message: Registration Request}]}

  - say: The AMF never grants it.
  - attach: {ue: ue-c}
  - uplink: {ue: ue-c, peer: dn}
  - wait: {for: 1m}
  - state: {ue: ue-c, is: pageable}
  - downlink: {ue: ue-c, peer: dn, expect: paged}
  - expect: {sequence: [{to: ue-c, message: Registration Accept, with: MICO off}]}

  - say: The next registration negotiates afresh.
  - wait: {for: 25h}
  - state: {ue: ue-a, is: asleep}
  - state: {ue: ue-b, is: asleep}
  - state: {ue: ue-c, is: pageable}
