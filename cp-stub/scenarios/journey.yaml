description: Under one TCP transfer a UE hops, enters another SMF's domain, leaves a slice's area, falls back to 4G and returns

clock-speed: 0.1
amfs:
  - {name: amf1, gnbs: [home1, home2, away1], slices: [1, 2]}
  - {name: amf2, gnbs: [away2], slices: [1]}
domains:
  - {smf: smf1, gnbs: [home1, home2]}
  - {smf: smf2, gnbs: [home1, home2, away1]}
  - {smf: smf3, gnbs: [away1, away2]}
upfs:
  - {name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}
  - {name: upf2, smf: smf2, slice: 2, dnn: iot, pools: [10.42.0.0/16]}
  - {name: upf3, smf: smf3, slice: 1}
  - {name: sgwu, smf: sgwc, role: sgw-u}
gnbs: [{name: home1}, {name: home2}, {name: away1}, {name: away2}]
enbs: [{name: enb1}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
applications: [{name: app, servers: [dn1]}]
subscribers:
  - {name: ue1, gnb: home1, sessions: [{slice: 1, flows: [{qfi: 2, 5qi: 1, port: 7000}]}, {slice: 2, dnn: iot}]}

steps:
  - request: {application: app, max-delay: 5ms}
  - attach: {ue: ue1}
  - path: {ue: ue1, ready: [home1, home2]}
  - transfer:
      ue: ue1
      peer: dn1
      port: 8080
      kib: 64
      rate: 200
      expect: {via: [home1, home2, away1, away2, enb1, upf1, upf3, sgwu]}
      during:
        - say: 1. Session 1 hops, and session 2 switches its path.
        - expect: {sequence: [{from: upf1, with: Hop Report home1}]}
        - move: {ue: ue1, gnb: home2}
        - expect:
            sequence: [{from: upf1, with: Hop Report home2}]
            counts: [{to: upf2, with: FORW+SNDEM to home2, times: 1}]
            none: [{to: upf1, message: Session Modification Request}]
        - route: {ue: ue1, peer: dn1, via: [home2, upf1]}

        - say: 2. In another domain session 1 gets an I-SMF, and session 2 needs none.
        - continuity: {ue: ue1, peer: dn1, via: [away1, upf3, upf1], during: [{move: {ue: ue1, gnb: away1}}]}
        - route: {ue: ue1, session: 2, peer: dn2, via: [away1, upf2]}

        - say: 3. The next AMF lacks slice 2.
        - fate: {ue: ue1, unchanged: [1], released: [2], during: [{move: {ue: ue1, gnb: away2}}]}

        - say: 4. In 4G the S-GW-U takes the I-UPF's place.
        - continuity: {ue: ue1, peer: dn1, via: [enb1, sgwu, upf1], during: [{move: {ue: ue1, enb: enb1}}]}

        - say: 5. It returns where it left, and so through an I-SMF again.
        - continuity: {ue: ue1, peer: dn1, via: [away2, upf3, upf1], during: [{move: {ue: ue1, gnb: away2}}]}

        - say: 6. At home its tunnels are ready once more.
        - move: {ue: ue1, gnb: home1}
        - expect: {sequence: [{to: upf1, with: "Create Candidate [home1, home2]"}, {from: upf1, with: Hop Report home1}]}
        - move: {ue: ue1, gnb: home2}
        - expect: {sequence: [{from: upf1, with: Hop Report home2}], none: [{message: Path Switch Request}]}
  - path: {ue: ue1, anchor: upf1, address: 10.41.0.1}
  - release: {ue: ue1}
  - audit: {}
