# The settings of hopon.service. /usr/share/doc/hopon/deploy/upf.yaml explains every key.
# Fill in these four, and then:
#
#   sudo systemctl enable --now hopon
#   sudo upf doctor --config /etc/hopon/upf.yaml

#n4: 10.4.0.1
#n3: eth1
#n6: eth2
#ue-pool: 10.45.0.0/16

# This is in the service's own bpffs. Leave it as it is.
pin-dir: /run/hopon/pins
