description: MICO's timers meet one another, handovers and uplink

clock-speed: 0
mico:
  - {ues: [counter], window-by: ue-packets}
  - {ues: [mover], hold-by: amf}
  - {ues: [regular], assistance: true}
  - {ues: [talker], timer: resettable, periodic-timer: 1m, hold: 10m}
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: counter, gnb: gnb1, mico: {}, pattern: {downlink: [{at: 1h, for: 5s}, {at: 1h0m20s, for: 5s}]}}
  - {name: asker, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 3s, downlink: [{at: 2h, for: 5s}]}}
  - {name: planner, gnb: gnb1, mico: {wake-at: [3h], period: 1h}}
  - {name: mover, gnb: gnb1, mico: {}, pattern: {replies: true, reply-gap: 3s}}
  - {name: regular, gnb: gnb1, mico: {}}
  - {name: talker, gnb: gnb1, mico: {}}
  - {name: plain, gnb: gnb1, sessions: [{qfi: 1}, {qfi: 2}]}

steps:
  - attach: {ue: counter}
  - attach: {ue: asker}
  - attach: {ue: planner}

  - say: A window that follows another at once has its own count of packets.
  - wait: {until: 1h}
  - downlink: {ue: counter, peer: dn}
  - wait: {until: 1h0m20s}
  - downlink: {ue: counter, peer: dn}

  - say: Uplink at the end of a window still gets its reply.
  - wait: {until: 2h0m4s}
  - uplink: {ue: asker, peer: dn}
  - wait: {for: 3s}
  - downlink: {ue: asker, peer: dn}

  - say: A UE wakes by its own schedule, though it has just registered for another reason.
  - wait: {until: 3h0m10s}
  - downlink: {ue: planner, peer: dn}

  - say: A handover stops the H that the AMF runs.
  - attach: {ue: mover}
  - wait: {for: 11s}
  - move: {ue: mover, gnb: gnb2}
  - wait: {for: 2s}
  - uplink: {ue: mover, peer: dn}
  - wait: {for: 3s}
  - downlink: {ue: mover, peer: dn}

  - say: The AMF learns a steady interval from three service requests.
  - attach: {ue: regular}
  - wait: {for: 30s}
  - uplink: {ue: regular, peer: dn}
  - wait: {for: 30s}
  - uplink: {ue: regular, peer: dn}
  - wait: {for: 30s}
  - expect: {none: [{message: Assistance Information}]}
  - uplink: {ue: regular, peer: dn}
  - expect: {sequence: [{message: Assistance Information, with: Interval 30s}]}

  - say: A UE without MICO has all its sessions activated, whatever it connects for.
  - attach: {ue: plain}
  - idle: {ue: plain}
  - uplink: {ue: plain, peer: dn}
  - state: {ue: plain, session: 2, is: active}
  - idle: {ue: plain}
  - connect: {ue: plain}
  - downlink: {ue: plain, session: 2, peer: dn}

  - say: A connection may outlast the periodic timer that it has stopped.
  - attach: {ue: talker}
  - idle: {ue: talker}
  - uplink: {ue: talker, peer: dn}
  - wait: {for: 10m}
  - downlink: {ue: talker, peer: dn}
