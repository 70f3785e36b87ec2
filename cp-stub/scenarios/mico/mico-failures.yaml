description: Races and failures around MICO leave no session behind

clock-speed: 0
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers:
  - {name: ue1, gnb: gnb1, mico: {}}

steps:
  - attach: {ue: ue1}
  - idle: {ue: ue1}

  - say: A refused N4 update, the first or the second, rejects the service request.
  - spoil: {smf: smf}
  - fail: {with: service request was rejected, step: {connect: {ue: ue1, sessions: [1]}}}
  - downlink: {ue: ue1, peer: dn, expect: dropped}
  - spoil: {smf: smf, after: 1}
  - uplink: {ue: ue1, peer: dn}
  - expect: {counts: [{to: ue1, message: Service Reject, times: 2}, {to: ue1, message: RRC Release, times: 3}]}
  - downlink: {ue: ue1, peer: dn, expect: dropped}
  - uplink: {ue: ue1, peer: dn}
  - downlink: {ue: ue1, peer: dn}

  - say: A report that races with the release is answered, and nobody is paged. What was held is discarded.
  - prefer: {ue: ue1}
  - idle: {ue: ue1}
  - hold:
      from: smf
      to: amf
      message: N1N2 Message Transfer
      during:
        - downlink: {ue: ue1, peer: dn, expect: discarded}
        - expect: {sequence: [{message: Session Report Response, with: Cause 1}]}
        - expect: {since: start, sequence: [{message: N1N2 Message Transfer}]}
        - prefer: {ue: ue1, mico: {}}
  - expect: {sequence: [{to: smf, message: N1N2 Transfer Failure Notification}], none: [{message: Paging}]}
  - uplink: {ue: ue1, peer: dn}
  - downlink: {ue: ue1, peer: dn}

  - say: A periodic update decides again, from the latest pattern.
  - idle: {ue: ue1}
  - provision: {ue: ue1, pattern: {unpredictable: true}}
  - wait: {until: 24h}
  - state: {ue: ue1, is: pageable}
  - provision: {ue: ue1, pattern: {}}
  - wait: {until: 48h}
  - state: {ue: ue1, is: asleep}

  - say: A UE that is 4 minutes late is deregistered.
  - switch-off: {ue: ue1}
  - wait: {until: 72h3m59s}
  - upf: {name: upf1, sessions: 1}
  - wait: {until: 72h4m}
  - upf: {name: upf1, sessions: 0, teids: 0, addresses: 0}
  - expect: {sequence: [{to: udm, message: Purge UE}]}
  - deliver: {ue: ue1, what: sms, expect: refused}

  - say: One that comes back sooner replaces its old session.
  - attach: {ue: ue1}
  - idle: {ue: ue1}
  - switch-off: {ue: ue1}
  - attach: {ue: ue1}
  - upf: {name: upf1, sessions: 1, teids: 1, addresses: 1}
  - ping: {ue: ue1, peer: dn}

  - say: A refusal at a release, or at a wake-up, is tried again.
  - provision: {ue: ue1, pattern: {downlink: [{at: 73h, for: 5s}]}}
  - spoil: {smf: smf}
  - wait: {until: 72h30m}
  - state: {ue: ue1, is: asleep}
  - spoil: {smf: smf}
  - wait: {until: 73h}
  - downlink: {ue: ue1, peer: dn}
  - wait: {until: 80h}
  - upf: {name: upf1, sessions: 1}
