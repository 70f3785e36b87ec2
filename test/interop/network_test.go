package interop_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// queueLength is more than any scenario sends before it looks at what has arrived.
const queueLength = 1024

// A network is the data network: everything behind the router on N6. It is a packet socket, so that
// it can speak for any server, choose the UPF for a downlink packet, and tell which sent an uplink one.
type network struct {
	bed      *bed
	socket   *os.File
	mac      net.HardwareAddr
	received chan []byte // Ethernet frames
}

const ethernetHeaderSize = 14

func newNetwork(b *bed) *network {
	link, err := b.dn.Netlink.LinkByName("eth0")
	check(b.t, err)
	n := &network{bed: b, mac: link.Attrs().HardwareAddr, received: make(chan []byte, queueLength)}
	check(b.t, b.dn.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		n.socket = os.NewFile(uintptr(fd), "n6")
		b.lab.OnClose(n.socket.Close)
		everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20),
			unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Protocol: everyProtocol}))
	}))
	go n.receive()
	return n
}

// receive queues the frames that the router would pass on, until the socket is closed.
func (n *network) receive() {
	buffer := make([]byte, 1<<16)
	for {
		size, err := n.socket.Read(buffer)
		if err != nil {
			return
		}
		etherType := binary.BigEndian.Uint16(buffer[12:])
		if etherType != unix.ETH_P_IP && etherType != unix.ETH_P_IPV6 || !bytes.HasPrefix(buffer, n.mac) {
			continue
		}
		_, to := packet(buffer[ethernetHeaderSize:]).ends()
		if to.IsGlobalUnicast() && to != routerAddr && to != routerAddr6 && len(n.received) < queueLength {
			n.received <- bytes.Clone(buffer[:size])
		}
	}
}

// send gives a downlink packet to a UPF.
func (n *network) send(to *upf, p packet) {
	n.bed.t.Helper()
	etherType := uint16(unix.ETH_P_IP)
	if p.is6() {
		etherType = unix.ETH_P_IPV6
	}
	header := binary.BigEndian.AppendUint16(append(bytes.Clone(to.n6MAC), n.mac...), etherType)
	_, err := n.socket.Write(append(header, p...))
	check(n.bed.t, err)
}

// expect checks that the next packet to arrive is the one that a UE sent, and comes from that UPF.
func (n *network) expect(from *upf, sent packet) {
	t := n.bed.t
	t.Helper()
	frame := next(t, "an uplink packet on N6: "+sent.String(), n.received)
	samePacket(t, "N6", frame[ethernetHeaderSize:], sent.routed())
	if sender := net.HardwareAddr(frame[6:12]); !bytes.Equal(sender, from.n6MAC) {
		t.Fatalf("%v came from %v, want it from %s at %v", sent, sender, from.host.Name, from.n6MAC)
	}
}

func (n *network) expectNoStrays() {
	n.bed.t.Helper()
	for len(n.received) > 0 {
		n.bed.t.Errorf("N6 got a packet that nothing expected: %v", packet((<-n.received)[ethernetHeaderSize:]))
	}
}
