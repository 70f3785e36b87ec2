description: A data pending indication puts off the release until the data has crossed N3

clock-speed: 0
mico:
  - {ues: [waiting], tell-ran: with-accept, asleep: buffer}
  - {ues: [control], tell-ran: with-accept, data-pending: false}
  - tell-ran: with-accept
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: quiet, gnb: gnb1, mico: {}}
  - {name: later, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 6h, for: 5s}]}}
  - {name: soon, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 25s, for: 5s}]}}
  - {name: random, gnb: gnb1, mico: {}, pattern: {unpredictable: true}}
  - {name: asker, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 1s}}
  - {name: waiting, gnb: gnb1, mico: {}}
  - {name: due, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 40s, for: 5s}]}}
  - {name: control, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 40s, for: 5s}]}}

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
        - {to: later, message: Registration Accept, with: "granted, timer 5h59m50s"}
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

  - say: Downlink is due long after the inactivity timer. Only a RAN that was told keeps the UE.
  - attach: {ue: due}
  - attach: {ue: control}
  - wait: {until: 40s}
  - downlink: {ue: due, peer: dn, count: 3}
  - downlink: {ue: control, peer: dn, expect: paged}
  - expect:
      sequence: [{message: Data Pending, with: "UE due, Until 45.2s"}, {message: Data Pending Acknowledge}, {message: MICO Indication, with: UE due}]
      none: [{message: Data Pending, with: UE control}, {to: due, message: RRC Release}]

  - say: Data that an application announced crosses N3 at the next registration, before the release.
  - attach: {ue: waiting}
  - idle: {ue: waiting}
  - downlink: {ue: waiting, peer: dn, count: 3, expect: held}
  - deliver: {ue: waiting, what: data, expect: refused}
  - prefer: {ue: waiting, mico: {}}
  - downlink: {ue: waiting, peer: dn}
  - expect: {sequence: [{message: Data Pending, with: UE waiting}, {to: waiting, message: Registration Accept, with: MICO granted}]}
  - wait: {for: 15s}
  - state: {ue: waiting, is: holding}
