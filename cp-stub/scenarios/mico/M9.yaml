description: A periodic timer that nothing resets wakes the UE in time

clock-speed: 0
mico: [{ues: [control], timer: resettable}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 2h, for: 5s}]}}
  - {name: control, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 2h, for: 5s}]}}
  - {name: busy, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 2h, for: 5s}]}}

steps:
  - attach: {ue: ue1}
  - attach: {ue: control}
  - attach: {ue: busy}
  - expect:
      counts:
        - {to: ue1, message: Registration Accept, with: "timer 1h59m50s, do not reset", times: 1}
        - {to: control, message: Registration Accept, with: "timer 1h59m50s, area", times: 1}

  - say: Uplink comes in mid-period, and one UE is even connected when its timer expires.
  - wait: {until: 1h}
  - uplink: {ue: ue1, peer: dn, count: 3}
  - uplink: {ue: control, peer: dn, count: 3}
  - wait: {until: 1h59m49s}
  - uplink: {ue: busy, peer: dn}
  - expect: {none: [{message: Registration Request}]}
  - wait: {until: 1h59m50s}
  - expect:
      counts: [{from: ue1, message: Registration Request, times: 1}, {from: busy, message: Registration Request, with: Connected, times: 1}]
  - wait: {until: 2h}
  - downlink: {ue: ue1, peer: dn, count: 3}
  - downlink: {ue: busy, peer: dn, count: 3}

  - say: Without the indication the uplink restarted the timer, so the UE wakes an hour late.
  - downlink: {ue: control, peer: dn, count: 3, expect: dropped}
  - wait: {until: 3h0m4s}
  - expect: {none: [{from: control, message: Registration Request}]}
  - wait: {until: 3h0m5s}
  - expect: {sequence: [{from: control, message: Registration Request, with: periodic}]}
