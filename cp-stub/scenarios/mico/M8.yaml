description: The UE wakes for scheduled downlink, and sleeps again after it

clock-speed: 0
mico: [{ues: [counter], window-by: ue-packets, window-packets: 2}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: meter, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 2h, for: 30s}, {at: 8h, for: 2m}], every: 24h}}
  - {name: counter, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 27h, for: 1h}]}}
  - {name: planner, gnb: gnb1, mico: {wake-at: [29h59m50s]}}

steps:
  - attach: {ue: meter}
  - attach: {ue: counter}
  - attach: {ue: planner}
  - wait: {until: 1h59m49s}
  - downlink: {ue: meter, peer: dn, expect: dropped}

  - say: The periodic timer opens the window, and closes it.
  - wait: {until: 1h59m50s}
  - state: {ue: meter, is: active}
  - wait: {until: 2h}
  - downlink: {ue: meter, peer: dn, count: 3}
  - wait: {until: 2h0m30s}
  - downlink: {ue: meter, peer: dn, expect: dropped}
  - expect:
      sequence:
        - {from: meter, message: Registration Request, with: periodic}
        - {to: upf1, with: FORW to gnb1}
        - {to: meter, message: Registration Accept, with: MICO off for a window}
        - {from: meter, message: Registration Request, with: preferred}
        - {to: meter, message: Registration Accept, with: "MICO granted, timer 5h59m20s"}
        - {to: upf1, with: DROP}

  - say: The next window is wider, and the first comes again a day later.
  - wait: {until: 8h1m59s}
  - downlink: {ue: meter, peer: dn}
  - wait: {until: 8h2m}
  - downlink: {ue: meter, peer: dn, expect: dropped}
  - wait: {until: 26h}
  - downlink: {ue: meter, peer: dn}

  - say: A UE may close its window early, after a number of packets.
  - wait: {until: 27h}
  - downlink: {ue: counter, peer: dn, count: 2}
  - state: {ue: counter, is: asleep}
  - downlink: {ue: counter, peer: dn, expect: dropped}

  - say: A UE may leave MICO by a schedule of its own.
  - wait: {until: 29h59m49s}
  - downlink: {ue: planner, peer: dn, expect: dropped}
  - wait: {until: 30h}
  - downlink: {ue: planner, peer: dn}
  - wait: {until: 30h0m5s}
  - downlink: {ue: planner, peer: dn, expect: dropped}
  - expect: {since: start, none: [{message: Paging}, {message: Session Report Request}]}
