description: The AMF recomputes the periodic timer before each release

clock-speed: 0
mico: [{ues: [ue1], timer: reconfigured}, {timer: resettable}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 2h, for: 5s}]}}
  - {name: control, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 2h, for: 5s}]}}

steps:
  - attach: {ue: ue1}
  - attach: {ue: control}
  - wait: {until: 1h}
  - uplink: {ue: ue1, peer: dn, count: 3}
  - uplink: {ue: control, peer: dn, count: 3}
  - wait: {until: 2h}
  - downlink: {ue: ue1, peer: dn, count: 3}
  - downlink: {ue: control, peer: dn, count: 3, expect: dropped}
  - expect:
      sequence:
        - {from: ue1, message: Service Request}
        - {to: ue1, message: Configuration Update Command, with: "granted, timer 59m35s"}
        - {to: ue1, message: RRC Release}
        - {from: ue1, message: Registration Request, with: periodic}
      none: [{with: "granted, timer 1h59m50s, do not reset"}, {message: Configuration Update Command, with: do not reset}, {message: Paging}]
