description: A UE misses the end of a registration, or wants a session that is still kept for it

clock-speed: 100
amfs:
  - {name: amf1, gnbs: [gnb1], slices: [1, 2], release-timer: 1000h}
  - {name: amf2, gnbs: [gnb2], slices: [1]}
  - {name: amf3, gnbs: [gnb3], slices: [1, 2], release: on-inactivity}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16], inactivity: 2s}
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers:
  - {name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}
  - {name: single, gnb: gnb1, sessions: [{slice: 2}]}

steps:
  - say: A UE that keeps no session gets no timer.
  - attach: {ue: single}
  - idle: {ue: single}
  - fail: {with: no network slices, step: {move: {ue: single, gnb: gnb2}}}
  - upf: {name: upf2, sessions: 0}

  - say: The new AMF has the context, but the UE never hears. It finds its sessions wherever it goes next.
  - attach: {ue: ue1}
  - idle: {ue: ue1}
  - lose: {from: amf2, to: ue1, during: [{fail: {with: no answer, step: {move: {ue: ue1, gnb: gnb2}}}}]}
  - move: {ue: ue1, gnb: gnb1}
  - ping: {ue: ue1, peer: dn1}
  - ping: {ue: ue1, session: 2, peer: dn2}
  - idle: {ue: ue1}
  - lose: {from: amf2, to: gnb2, during: [{fail: {with: no answer, step: {move: {ue: ue1, gnb: gnb2}}}}]}
  - ping: {ue: ue1, peer: dn1}

  - say: A return that fails leaves the timer running.
  - lose: {from: amf1, to: gnb1, during: [{fail: {with: no answer, step: {move: {ue: ue1, gnb: gnb1}}}}]}
  - skip: {for: 1000h}
  - upf: {name: upf2, sessions: 0, releases: [{slice: 2, reason: moved_out_of_slice_service_area, times: 2}]}

  - say: A session that one AMF keeps gives way to a new one, through another AMF or the same.
  - move: {ue: ue1, gnb: gnb1}
  - attach: {ue: ue1}
  - move: {ue: ue1, gnb: gnb2}
  - move: {ue: ue1, gnb: gnb3}
  - attach: {ue: ue1}
  - skip: {for: 1000h}
  - ping: {ue: ue1, session: 2, peer: dn2}
  - move: {ue: ue1, gnb: gnb2}
  - move: {ue: ue1, gnb: gnb3}
  - expect: {sequence: [{from: smf2, to: amf1, message: SM Context Status Notification}]}
  - attach: {ue: ue1}

  - say: A silence that was reported before the move ends the session at the move.
  - expect: {sequence: [{to: amf3, message: Inactivity Notification}]}
  - move: {ue: ue1, gnb: gnb2}
  - upf: {name: upf2, sessions: 0}
