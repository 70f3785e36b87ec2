description: The SMF hears of a handover from the AMF and from the UPF, in either order

location-tracking: true
upfs:
  - {name: upf1, pools: [10.45.0.0/16]}
gnbs:
  - {name: gnb1}
  - {name: gnb2, activation: data}
  - {name: gnb3}
servers:
  - {name: as, upf: upf1}
applications:
  - {name: app, servers: [as]}
subscribers:
  - {name: ue1, gnb: gnb1}

steps:
  - request: {application: app, max-delay: 5ms}
  - attach: {ue: ue1}
  - expect: {sequence: [{message: Session Report Response}]}

  - say: The notification comes first. Downlink still goes to gnb1, which forwards it.
  - move: {ue: ue1, gnb: gnb2}
  - path: {ue: ue1, gnb: gnb2}
  - watch:
      during:
        - stream: {ue: ue1, peer: as, count: 20}
      expect:
        - {from: upf1, to: gnb1, packets: 20}
        - {from: upf1, to: gnb2, packets: 0}
  - watch:
      during:
        - stream:
            ue: ue1
            peer: as
            during:
              - ping: {ue: ue1, peer: as, count: 1}
      expect:
        - {from: upf1, to: gnb2, packets: 100..}
        - {from: upf1, to: gnb1, kind: end-marker, packets: 1}
  - expect:
      sequence:
        - {to: smf, message: Location Notification, with: gnb2}
        - {message: Session Report Request, with: Hop Report gnb2 by data}
  - path: {ue: ue1, gnb: gnb2}

  - say: The report comes first.
  - hold:
      from: amf
      to: smf
      during:
        - stream:
            ue: ue1
            peer: as
            during:
              - move: {ue: ue1, gnb: gnb3}
        - path: {ue: ue1, gnb: gnb3}
  - expect:
      counts:
        - {to: smf, message: Location Notification, with: gnb3, times: 1}
        - {with: Hop Report gnb3 by dummy, times: 1}
        - {from: upf1, to: gnb2, message: End Marker, times: 1}
  - stream: {ue: ue1, peer: as, count: 20, expect: {via: [gnb3, upf1]}}
  - path: {ue: ue1, gnb: gnb3}

  - say: A report that comes after the notification of a later cell does not take the UE back.
  - hold:
      from: upf1
      to: smf
      during:
        - move: {ue: ue1, gnb: gnb1}
        - expect: {sequence: [{with: Hop Report gnb1 by dummy}]}
        - move: {ue: ue1, gnb: gnb2}
        - path: {ue: ue1, gnb: gnb2}
  - expect: {sequence: [{message: Session Report Response}]}
  - stream: {ue: ue1, peer: as, count: 20}
  - path: {ue: ue1, gnb: gnb2}
  - expect:
      since: start
      counts: [{message: Session Modification Request, times: 0}]
