description: The RAN reports activity, and the AMF runs H

clock-speed: 0
mico: [{hold-by: amf}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1, inactivity: 2s}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 20s}}

steps:
  - attach: {ue: ue1}
  - wait: {until: 1m}
  - expect: {sequence: [{to: ue1, message: RRC Release}]}

  - say: With a reply, the release follows its end, well before H does.
  - uplink: {ue: ue1, peer: dn}
  - wait: {for: 5s}
  - downlink: {ue: ue1, peer: dn}
  - wait: {for: 1999ms}
  - state: {ue: ue1, is: active}
  - wait: {for: 1ms}
  - expect:
      sequence:
        - {from: gnb1, message: Activity Report, with: MOEnded}
        - {from: gnb1, message: Activity Report, with: MTEnded}
        - {to: upf1, with: DROP}
  - downlink: {ue: ue1, peer: dn, expect: dropped}

  - say: With none, it comes at H. More uplink stops H.
  - uplink: {ue: ue1, peer: dn}
  - wait: {for: 22s}
  - uplink: {ue: ue1, peer: dn}
  - wait: {for: 22199ms}
  - state: {ue: ue1, is: active}
  - wait: {for: 1ms}
  - expect: {sequence: [{to: upf1, with: DROP}], none: [{with: MTEnded}]}
  - downlink: {ue: ue1, peer: dn, expect: dropped}
  - expect: {since: start, none: [{message: UE Context Release Request}, {message: MT Data Indicator}]}
