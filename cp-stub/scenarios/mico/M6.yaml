description: A sleeping UE is unreachable, and causes no report and no paging

clock-speed: 0
mico: [{ues: [buffered], asleep: buffer}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: asleep, gnb: gnb1, mico: {}}
  - {name: buffered, gnb: gnb1, mico: {}}
  - {name: control, gnb: gnb1}

steps:
  - attach: {ue: asleep}
  - attach: {ue: buffered}
  - attach: {ue: control}
  - wait: {for: 1m}

  - say: Data is dropped or refused, and NAS services are deferred.
  - downlink: {ue: asleep, peer: dn, count: 5, expect: dropped}
  - deliver: {ue: asleep, what: data, expect: refused}
  - deliver: {ue: asleep, what: sms, expect: deferred}
  - deliver: {ue: asleep, what: location, expect: deferred}

  - say: With the buffer option, 64 packets are held and newer ones dropped.
  - downlink: {ue: buffered, peer: dn, count: 64, expect: held}
  - downlink: {ue: buffered, peer: dn, count: 3, expect: dropped}
  - wait: {for: 1h}
  - expect: {none: [{message: Session Report Request}, {message: Paging}, {message: Downlink NAS Transport}]}

  - say: Once they connect, what was held arrives in order, and what was dropped never does.
  - uplink: {ue: asleep, peer: dn}
  - state: {ue: asleep, is: active}
  - downlink: {ue: asleep, peer: dn}
  - uplink: {ue: buffered, peer: dn}
  - state: {ue: buffered, is: active}
  - downlink: {ue: buffered, peer: dn}
  - expect:
      sequence: [{to: asleep, message: Downlink NAS Transport, with: sms}, {to: asleep, message: Downlink NAS Transport, with: location}]
      none: [{message: Session Report Request}, {message: Paging}]

  - say: A UE without MICO gets one report, a page and its packets.
  - downlink: {ue: control, peer: dn, count: 5, expect: paged}
  - idle: {ue: control}
  - deliver: {ue: control, what: sms, expect: paging}
  - expect: {sequence: [{to: control, message: Downlink NAS Transport, with: sms}]}
