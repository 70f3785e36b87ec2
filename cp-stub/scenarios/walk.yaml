description: A seeded random walk over hops, domains, slice areas and 4G, with every UPF audited after each event

clock-speed: 0.1
amfs:
  - {name: amf1, gnbs: [home1, home2, away1], slices: [1, 2]}
  - {name: amf2, gnbs: [away2, away3], slices: [1]}
domains:
  - {smf: smf1, gnbs: [home1, home2]}
  - {smf: smf2, gnbs: [home1, home2, away1]}
  - {smf: smf3, gnbs: [away1, away2]}
  - {smf: smf4, gnbs: [away2, away3], priority: 1}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, dnn: iot, pools: [10.42.0.0/16]}
  - {name: upf3, smf: smf3, slice: 1}
  - {name: upf4, smf: smf4, slice: 1, f-teids: smf}
  - {name: sgwu, smf: sgwc, role: sgw-u}
gnbs: [{name: home1}, {name: home2}, {name: away1}, {name: away2}, {name: away3}]
enbs: [{name: enb1}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
applications: [{name: app, servers: [dn1]}]
subscribers:
  - {name: ue1, gnb: home1, sessions: [{slice: 1, flows: [{qfi: 2, 5qi: 1, port: 7000}]}, {slice: 2, dnn: iot}]}

steps:
  - request: {application: app, max-delay: 5ms}
  - attach: {ue: ue1}
  - walk: {ue: ue1, seed: 1, events: 80}
  - expect:
      counts:
        - {from: upf1, with: Hop Report, times: 1..}
        - {to: upf3, message: Session Establishment Request, times: 1..}
        - {to: upf4, message: Session Establishment Request, times: 1..}
        - {to: upf2, with: Release Reason, times: 1..}
        - {to: sgwu, message: Session Establishment Request, times: 1..}
        - {from: iwf, times: 1..}
        - {message: Handover Cancel, times: 1..}
