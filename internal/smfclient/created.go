package smfclient

import (
	"encoding/binary"
	"net/netip"

	"github.com/wmnsk/go-pfcp/ie"
)

// CreatedAddresses returns the UE addresses that the UPF chose, IPv4 first.
func (m Message) CreatedAddresses() (addrs []netip.Addr) {
	for _, created := range m.Groups(ie.CreatedPDR) {
		i := created.Find(ie.UEIPAddress)
		if i == nil {
			continue
		}
		if fields, err := i.UEIPAddress(); err == nil {
			for _, ip := range [][]byte{fields.IPv4Address, fields.IPv6Address} {
				if addr, ok := netip.AddrFromSlice(ip); ok {
					addrs = append(addrs, addr.Unmap())
				}
			}
			return addrs
		}
	}
	return nil
}

// Destination returns the tunnel in the Outer Header Creation inside a path of groups, or the zero Tunnel.
func (m Message) Destination(path ...uint16) Tunnel {
	const teidAt, addressAt = 2, 6
	i := m.Find(append(path, ie.OuterHeaderCreation)...)
	if i == nil || len(i.Payload) < addressAt {
		return Tunnel{}
	}
	addr, _ := netip.AddrFromSlice(i.Payload[addressAt:])
	return Tunnel{addr, binary.BigEndian.Uint32(i.Payload[teidAt:])}
}

func (m Message) fteid() Tunnel {
	i := m.Find(ie.FTEID)
	if i == nil {
		return Tunnel{}
	}
	f, err := i.FTEID()
	if err != nil {
		return Tunnel{}
	}
	addr, ok := netip.AddrFromSlice(f.IPv4Address)
	if !ok {
		addr, _ = netip.AddrFromSlice(f.IPv6Address)
	}
	return Tunnel{addr, f.TEID}
}
