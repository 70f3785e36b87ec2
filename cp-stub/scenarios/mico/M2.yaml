description: The PCF decides on MICO, and N4 follows its verdict

clock-speed: 0
mico:
  - {ues: [disputed], pcf: {imminent: 10m}}
  - {ues: [control]}
  - pcf: {periodic-timer: 12h}
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: quiet, gnb: gnb1, mico: {}}
  - {name: later, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 3h, for: 5s}]}}
  - {name: soon, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 25s, for: 5s}]}}
  - {name: random, gnb: gnb1, mico: {}, pattern: {unpredictable: true}}
  - {name: asker, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 2s}}
  - {name: disputed, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 5m, for: 5s}]}}
  - {name: control, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 5m, for: 5s}]}}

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
        - {to: quiet, message: Registration Accept, with: "granted, timer 12h0m0s"}
        - {to: later, message: Registration Accept, with: "granted, timer 2h59m50s"}
        - {to: soon, message: Registration Accept, with: "off for a window, timer 30s"}
        - {to: random, message: Registration Accept, with: "off, timer 12h0m0s"}
        - {message: MT Data Indicator, with: "UE asker, Hold 2.2s"}
        - {to: asker, message: Registration Accept, with: "granted, timer 12h0m0s"}
  - idle: {ue: soon}
  - wait: {for: 15s}
  - downlink: {ue: quiet, peer: dn, expect: dropped}
  - downlink: {ue: later, peer: dn, expect: dropped}
  - downlink: {ue: asker, peer: dn, expect: dropped}
  - downlink: {ue: soon, peer: dn, expect: paged}
  - downlink: {ue: random, peer: dn, expect: paged}

  - say: The PCF counts downlink in five minutes as imminent, and the AMF alone does not.
  - attach: {ue: disputed}
  - attach: {ue: control}
  - expect:
      sequence:
        - {from: pcf, to: udm, message: Pattern Request, with: disputed}
        - {from: pcf, to: amf, message: AM Policy Response, with: MICO off}
        - {to: disputed, message: Registration Accept, with: MICO off}
        - {to: control, message: Registration Accept, with: MICO granted}
  - idle: {ue: disputed}
  - idle: {ue: control}
  - downlink: {ue: disputed, peer: dn, expect: paged}
  - downlink: {ue: control, peer: dn, expect: dropped}
