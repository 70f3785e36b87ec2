description: The RAN learns of MICO beside the accept, with no exchange of its own

clock-speed: 0
mico: [{tell-ran: with-accept}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: quiet, gnb: gnb1, mico: {}}
  - {name: later, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 5h, for: 5s}]}}
  - {name: soon, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 25s, for: 5s}]}}
  - {name: random, gnb: gnb1, mico: {}, pattern: {unpredictable: true}}
  - {name: asker, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 4s}}

steps:
  - say: Each grant rule gives its verdict, and N4 follows it.
  - attach: {ue: quiet}
  - attach: {ue: later}
  - attach: {ue: soon}
  - attach: {ue: random}
  - attach: {ue: asker}
  - expect:
      since: start
      sequence:
        - {to: quiet, message: Registration Accept, with: "granted, timer 24h0m0s"}
        - {to: later, message: Registration Accept, with: "granted, timer 4h59m50s"}
        - {to: soon, message: Registration Accept, with: "off for a window, timer 30s"}
        - {to: random, message: Registration Accept, with: "off, timer 24h0m0s"}
        - {message: MT Data Indicator, with: "UE asker, Hold 4.2s"}
        - {to: asker, message: Registration Accept, with: "granted, timer 24h0m0s"}
  - idle: {ue: soon}
  - wait: {for: 15s}
  - downlink: {ue: quiet, peer: dn, expect: dropped}
  - downlink: {ue: later, peer: dn, expect: dropped}
  - downlink: {ue: asker, peer: dn, expect: dropped}
  - downlink: {ue: soon, peer: dn, expect: paged}
  - downlink: {ue: random, peer: dn, expect: paged}
  - expect:
      sequence:
        - {from: amf, to: gnb1, message: MICO Indication, with: "quiet, Profile MICO"}
        - {to: quiet, message: Registration Accept}
      none: [{message: MICO Notification}]
