description: A MICO UE on a running clock loses coverage, and meets a release as it moves

clock-speed: 5
signalling-delay: 100ms
mico: [{periodic-timer: 1h, window-by: amf, window: 3s}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, mico: {}, sessions: [{qfi: 1}, {qfi: 2}]}]

steps:
  - say: The window closes in the midst of the attach, and of a run of handovers.
  - attach: {ue: ue1}
  - wait: {for: 5s}
  - connect: {ue: ue1, sessions: [1]}
  - move: {ue: ue1, gnb: gnb2}
  - move: {ue: ue1, gnb: gnb1}
  - move: {ue: ue1, gnb: gnb2}
  - move: {ue: ue1, gnb: gnb1}
  - state: {ue: ue1, is: asleep}
  - uplink: {ue: ue1, peer: dn}
  - state: {ue: ue1, is: asleep}

  - say: It keeps its sessions through periodic registrations, however time is skipped.
  - skip: {for: 150m}
  - upf: {name: upf1, sessions: 2}

  - say: Out of coverage it misses one, and learns later that its sessions have gone.
  - lose: {from: ue1, to: gnb1, during: [{skip: {for: 2h}}, {upf: {name: upf1, sessions: 0}}]}
  - expect: {sequence: [{to: udm, message: Purge UE}, {to: ue1, message: Registration Accept}]}
  - attach: {ue: ue1}
  - upf: {name: upf1, sessions: 2}
