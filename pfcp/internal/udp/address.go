package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func portOf(name *unix.RawSockaddrInet6) []byte { return (*[2]byte)(unsafe.Pointer(&name.Port))[:] }

func (m *messages) addrOf(i int) netip.AddrPort {
	name := &m.names[i]
	addr := netip.AddrFrom16(name.Addr).Unmap()
	if name.Family == unix.AF_INET {
		addr = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr)
	} else if name.Scope_id != 0 {
		addr = addr.WithZone(m.zone.nameOf(int(name.Scope_id)))
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(portOf(name)))
}

func (m *messages) setName(i int, to netip.AddrPort) (size uint32) {
	name := &m.names[i]
	if addr := to.Addr(); addr.Is4() {
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(name)), size = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: addr.As4()}, unix.SizeofSockaddrInet4
	} else {
		*name, size = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: addr.As16(), Scope_id: uint32(m.zone.indexOf(addr.Zone()))}, unix.SizeofSockaddrInet6
	}
	binary.BigEndian.PutUint16(portOf(name), to.Port())
	return size
}

// zoneLifetime is short, since an interface may be renamed or made anew.
const zoneLifetime = time.Second

// A zone is the interface that a link-local peer was last on. One that is not found goes by its number.
type zone struct {
	name  string
	index int
	found time.Time
}

func (z *zone) nameOf(index int) string {
	if z.index != index || time.Since(z.found) > zoneLifetime {
		*z = zone{strconv.Itoa(index), index, time.Now()}
		if link, err := net.InterfaceByIndex(index); err == nil {
			z.name = link.Name
		}
	}
	return z.name
}

func (z *zone) indexOf(name string) int {
	if name == "" {
		return 0
	}
	if z.name == name && time.Since(z.found) <= zoneLifetime {
		return z.index
	}
	link, err := net.InterfaceByName(name)
	if err != nil {
		index, _ := strconv.Atoi(name) // With zero, the kernel refuses to send.
		return index
	}
	*z = zone{name, link.Index, time.Now()}
	return z.index
}
