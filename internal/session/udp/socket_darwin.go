package udp

import (
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const bufferSysctl = "kern.ipc.maxsockbuf"

// growBuffers halves its request until it fits, since macOS refuses where Linux trims.
func growBuffers(fd int) {
	for size := wantedBuffer; size > MaxDatagram; size /= 2 {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, size) == nil {
			return
		}
	}
}

func receiveBuffer(fd int) int {
	size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return size
}

func bindToDevice(fd int, ipv6 bool, device string) error {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return err
	}
	if ipv6 {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_BOUND_IF, link.Index)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_BOUND_IF, link.Index)
}

// reader takes one datagram a call: macOS has no public batched form.
type reader struct {
	control [controlSize]byte
	buffers [][]byte
}

func (r *reader) init(batch, size int) {
	r.buffers = slices.Collect(slices.Chunk(make([]byte, batch*size), size))
}

// read appends the datagrams that are waiting. It never blocks.
func (r *reader) read(fd int, into []Datagram) ([]Datagram, error) {
	for i := range r.buffers {
		n, controlLen, flags, from, err := unix.Recvmsg(fd, r.buffers[i], r.control[:], unix.MSG_DONTWAIT)
		if err != nil {
			if i == 0 {
				return into, err
			}
			break
		}
		if flags&unix.MSG_TRUNC != 0 {
			continue
		}
		d := Datagram{Data: r.buffers[i][:n]}
		switch from := from.(type) {
		case *unix.SockaddrInet4:
			d.Peer = netip.AddrPortFrom(netip.AddrFrom4(from.Addr), uint16(from.Port))
		case *unix.SockaddrInet6:
			d.Peer = peer6(from.Addr, from.ZoneId, uint16(from.Port))
		}
		d.parseControl(r.control[:controlLen], time.Now())
		into = append(into, d)
	}
	return into, nil
}

type writer struct {
	socket  *net.UDPConn
	control [controlSize]byte
}

func (w *writer) init(socket *net.UDPConn, _ syscall.RawConn) { w.socket = socket }

// write sends the first of the batch, without its mark and source address if those are refused.
func (w *writer) write(batch []Datagram) (int, error) {
	d := &batch[0]
	control, peer := d.appendControl(w.control[:0]), d.Peer
	if w.socket.RemoteAddr() != nil {
		peer = netip.AddrPort{}
	}
	if len(d.Data) == 0 {
		control = nil // or Go would add a byte to carry it
	}
	_, _, err := w.socket.WriteMsgUDPAddrPort(d.Data, control, peer)
	if err != nil && len(control) > 0 {
		_, _, err = w.socket.WriteMsgUDPAddrPort(d.Data, nil, peer)
	}
	return 1, err
}
