description: Each session and bearer is admitted or refused alone, and flows beyond the 11 bearers ride the default one

clock-speed: 0.01
upfs:
  - {name: upf1, smf: smf1, pools: [10.45.0.0/16], f-teids: smf}
  - {name: upf2, smf: smf2, dnn: ims, pools: ["fd45::/48"]}
  - {name: sgwu, smf: sgwc, role: sgw-u}
gnbs: [{name: gnb1}, {name: choosy-gnb, refuses: [2, 5]}]
enbs: [{name: enb1}, {name: choosy-enb, refuses: [1, 5]}]
servers: [{name: dn, upf: upf1}, {name: ims, upf: upf2}]
subscribers:
  - name: ue1
    gnb: gnb1
    sessions:
      - {flows: [{qfi: 2, 5qi: 1, port: 7000}, {qfi: 3, 5qi: 2, port: 7001}]}
      - {dnn: ims, type: ipv6, 5qi: 5}
  - name: ue2
    gnb: gnb1
    sessions:
      - flows:
          - {qfi: 11, port: 7001}
          - {qfi: 12, port: 7002}
          - {qfi: 13, port: 7003}
          - {qfi: 14, port: 7004}
          - {qfi: 15, port: 7005}
          - {qfi: 16, port: 7006}
          - {qfi: 17, port: 7007}
          - {qfi: 18, port: 7008}
          - {qfi: 19, port: 7009}
          - {qfi: 20, port: 7010}
          - {qfi: 21, port: 7011}

steps:
  - attach: {ue: ue1}
  - say: The sessions of two SMFs go under one request.
  - vary:
      to-4g: [amf-gathers, push-to-iwf, iwf-pulls, smf-gathers]
      to-5g: [iwf-splits]
      during:
        - move: {ue: ue1, enb: enb1}
        - ping: {ue: ue1, session: 2, peer: ims, expect: {via: [enb1, sgwu, upf2]}}
        - move: {ue: ue1, gnb: gnb1}
        - expect:
            sequence: [{to: enb1, message: Handover Request, with: "ue1/2 [{EBI 8 QCI 5}]"}]
            counts: [{to: mme, message: Relocation Request, times: 1}, {to: sgwu, message: Session Establishment Request, times: 2}]
  - vary:
      to-4g: [two-requests, mme-pulls]
      during: [{move: {ue: ue1, enb: enb1}}, {audit: {}}, {move: {ue: ue1, gnb: gnb1}}, {fate: {ue: ue1, kept: [1, 2], during: []}}]

  - say: A refused dedicated bearer loses its flow, and a refused default bearer its session.
  - continuity: {ue: ue1, peer: dn, via: [choosy-enb, sgwu, upf1], flows: [3], during: [{move: {ue: ue1, enb: choosy-enb}}]}
  - upf: {name: upf2, sessions: 0}
  - move: {ue: ue1, gnb: gnb1}
  - route: {ue: ue1, peer: dn, via: [gnb1, upf1], flows: [3]}
  - attach: {ue: ue1}
  - move: {ue: ue1, enb: enb1}
  - continuity: {ue: ue1, peer: dn, via: [choosy-gnb, upf1], flows: [], during: [{move: {ue: ue1, gnb: choosy-gnb}}]}
  - upf: {name: upf2, sessions: 0}

  - say: Of twelve flows the last has no bearer, and still gets its QFI back.
  - attach: {ue: ue2}
  - move: {ue: ue2, enb: enb1}
  - route: {ue: ue2, peer: dn, via: [enb1, sgwu, upf1], flows: [11, 12, 13, 14, 15, 16, 17, 18, 19, 20]}
  - move: {ue: ue2, gnb: gnb1}
  - route: {ue: ue2, peer: dn, via: [gnb1, upf1]}
  - audit: {}
