description: The RAN is notified at the first registration, and then only of a change

clock-speed: 0
mico:
  - {ues: [barred], barred: true, tell-ran: on-change}
  - tell-ran: on-change
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: quiet, gnb: gnb1, mico: {}}
  - {name: later, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 4h, for: 5s}]}}
  - {name: soon, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 25s, for: 5s}]}}
  - {name: random, gnb: gnb1, mico: {}, pattern: {unpredictable: true}}
  - {name: asker, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 1s}}
  - {name: barred, gnb: gnb1, mico: {}}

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
        - {to: later, message: Registration Accept, with: "granted, timer 3h59m50s"}
        - {to: soon, message: Registration Accept, with: "off for a window, timer 30s"}
        - {to: random, message: Registration Accept, with: "off, timer 24h0m0s"}
        - {message: MT Data Indicator, with: "UE asker, Hold 1.2s"}
        - {to: asker, message: Registration Accept, with: "granted, timer 24h0m0s"}
  - idle: {ue: soon}
  - wait: {for: 15s}
  - downlink: {ue: quiet, peer: dn, expect: dropped}
  - downlink: {ue: later, peer: dn, expect: dropped}
  - downlink: {ue: asker, peer: dn, expect: dropped}
  - downlink: {ue: soon, peer: dn, expect: paged}
  - downlink: {ue: random, peer: dn, expect: paged}
  - expect: {counts: [{message: MICO Notification, times: 5}]}

  - say: A registration that changes nothing tells neither the RAN nor the UPF.
  - prefer: {ue: quiet, mico: {}}
  - expect:
      sequence: [{to: quiet, message: Registration Accept, with: MICO granted}, {to: quiet, message: RRC Release}]
      none: [{message: MICO Notification}, {to: upf1, message: Session Modification Request}]

  - say: One that drops the preference tells both.
  - prefer: {ue: quiet}
  - expect: {sequence: [{message: MICO Notification, with: UE quiet}, {to: upf1, with: Update FAR 2 BUFF+NOCP}]}
  - downlink: {ue: quiet, peer: dn, expect: paged}

  - say: Policy overrides the preference.
  - attach: {ue: barred}
  - idle: {ue: barred}
  - downlink: {ue: barred, peer: dn, expect: paged}
