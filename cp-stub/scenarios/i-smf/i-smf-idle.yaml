description: An I-UPF buffers for an idle UE, and what it holds is dropped if the UE wakes in another domain

domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2, gnb4], priority: 2}, {smf: smf3, gnbs: [gnb3, gnb4], priority: 1}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}, {name: upf3, smf: smf3}]
gnbs: [{name: gnb1}, {name: gnb2}, {name: gnb3}, {name: gnb4}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb2}]

steps:
  - vary:
      i-smf: [amf-selects, anchor-redirects, anchor-inserts]
      during:
        - attach: {ue: ue1}
        - expect: {sequence: [{to: upf2, with: FORW to gnb2}]}

        - say: The I-SMF stays while it covers the UE, though another has priority there.
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb4}
        - stream: {ue: ue1, peer: dn, count: 20, expect: {via: [gnb4, upf2, upf1]}}
        - expect:
            sequence:
              - {to: upf2, with: BUFF+NOCP}
              - {from: upf2, to: smf2, with: Downlink Data Report}
              - {from: gnb4, to: ue1, message: Paging}
            none: [{to: upf1}, {to: smf3}]

        - say: In another domain, the packet that woke the UE stays behind.
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb3}
        - watch:
            during: [{stream: {ue: ue1, peer: dn, count: 1, expect: {lost: 1}}}, {audit: {}}]
            expect: [{from: upf1, to: upf2, packets: 1}, {from: upf2, packets: 0}, {from: upf3, to: gnb3, packets: 1}]

        - say: At home it needs none, and what the anchor holds follows it abroad.
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb1}
        - ping: {ue: ue1, peer: dn, expect: {via: [gnb1, upf1]}}
        - idle: {ue: ue1}
        - move: {ue: ue1, gnb: gnb2}
        - stream: {ue: ue1, peer: dn, count: 20, expect: {via: [gnb2, upf2, upf1]}}
        - release: {ue: ue1}
        - audit: {}
