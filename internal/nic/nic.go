// Package nic asks the kernel what an interface's driver can do with XDP.
package nic

import (
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// XDPFeatures is enum netdev_xdp_act. It is zero before Linux 6.3, which does not tell.
type XDPFeatures uint64

// A driver redirects frames that it receives, and transmits those that are redirected to it.
const (
	XDPRedirects      XDPFeatures = 1 << 1
	XDPTransmits      XDPFeatures = 1 << 2
	XDPReceivesJumbo  XDPFeatures = 1 << 5
	XDPTransmitsJumbo XDPFeatures = 1 << 6
)

// ask returns one attribute of a generic netlink family's answer, or nil. It does without nl.Genlmsg,
// which reads its reserved octets from beyond itself.
func ask(family uint16, command uint8, about *nl.RtAttr, wanted uint16) []byte {
	request := nl.NewNetlinkRequest(int(family), 0)
	request.AddRawData(append([]byte{command, 1, 0, 0}, about.Serialize()...))
	answers, _ := request.Execute(unix.NETLINK_GENERIC, 0) // what it is about may not exist
	if len(answers) == 0 {
		return nil
	}
	attributes, _ := nl.ParseRouteAttrAsMap(answers[0][nl.SizeofGenlmsg:])
	return attributes[wanted].Value
}

func netdevFamily() (uint16, bool) {
	id := ask(unix.GENL_ID_CTRL, unix.CTRL_CMD_GETFAMILY, nl.NewRtAttr(unix.CTRL_ATTR_FAMILY_NAME, nl.ZeroTerminated("netdev")), unix.CTRL_ATTR_FAMILY_ID)
	if len(id) != 2 {
		return 0, false
	}
	return nl.NativeEndian().Uint16(id), true
}

// TellsXDPFeatures reports whether features of zero mean that there are none.
func TellsXDPFeatures() bool {
	_, exists := netdevFamily()
	return exists
}

// XDPFeaturesOf takes the index of an interface in the calling thread's network namespace.
func XDPFeaturesOf(link int) XDPFeatures {
	const getDevice, indexAttribute, featuresAttribute = 1, 1, 3
	if family, exists := netdevFamily(); exists {
		if value := ask(family, getDevice, nl.NewRtAttr(indexAttribute, nl.Uint32Attr(uint32(link))), featuresAttribute); len(value) == 8 {
			return XDPFeatures(nl.NativeEndian().Uint64(value))
		}
	}
	return 0
}
