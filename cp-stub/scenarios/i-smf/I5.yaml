description: A session that begins in another domain gets both UPFs at once, and its address from the anchor's SMF

domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2]}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2, pools: [10.46.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb2}]

steps:
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - watch:
            during: [{attach: {ue: ue1}}, {ping: {ue: ue1, peer: dn, count: 1}}]
            expect:
              - {from: gnb2, packets: 1}
              - {from: upf2, to: upf1, packets: 1}
              - {from: upf1, to: upf2, packets: 1}
        - path: {ue: ue1, anchor: upf1, address: 10.45.0.1}
        - route: {ue: ue1, peer: dn, via: [gnb2, upf2, upf1]}
        - release: {ue: ue1}
        - expect:
            counts:
              - {to: upf1, message: Session Establishment Request, times: 1}
              - {to: upf2, message: Session Establishment Request, times: 1}
        - audit: {}
