// Package nic asks the kernel what an interface's driver can do with XDP.
package nic

import (
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// XDPFeatures is enum netdev_xdp_act. It is zero before Linux 6.3, which does not tell.
type XDPFeatures uint64

// What a driver does with frames that are redirected to it.
const (
	XDPTransmits      XDPFeatures = 1 << 2
	XDPTransmitsJumbo XDPFeatures = 1 << 6
)

// TellsXDPFeatures reports whether features of zero mean that there are none.
func TellsXDPFeatures() bool {
	_, err := netlink.GenlFamilyGet("netdev")
	return err == nil
}

// XDPFeaturesOf takes the index of an interface in the calling thread's network namespace.
func XDPFeaturesOf(link int) XDPFeatures {
	const getDevice, indexAttribute, featuresAttribute = 1, 1, 3
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return 0
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	// nl.Genlmsg leaves the reserved octets to chance, and this family checks them.
	request.AddRawData(append([]byte{getDevice, 1, 0, 0}, nl.NewRtAttr(indexAttribute, nl.Uint32Attr(uint32(link))).Serialize()...))
	answers, _ := request.Execute(unix.NETLINK_GENERIC, 0) // the interface may just have gone
	for _, answer := range answers {
		attributes, _ := nl.ParseRouteAttrAsMap(answer[nl.SizeofGenlmsg:])
		if value := attributes[featuresAttribute].Value; len(value) == 8 {
			return XDPFeatures(nl.NativeEndian().Uint64(value))
		}
	}
	return 0
}
