package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const bufferSysctl = "net.core.rmem_max"

// growBuffers leaves the send buffer alone: a long queue before a slow modem is only delay.
func growBuffers(fd int) {
	// The forced form passes the system's limit, for a process that may.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, wantedBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, wantedBuffer) // reportBuffer sees the outcome
	}
}

func receiveBuffer(fd int) int {
	size, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	return size / 2 // Linux counts as much again for its bookkeeping
}

func bindToDevice(fd int, _ bool, device string) error { return unix.BindToDevice(fd, device) }

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// reader calls recvmmsg itself, because x/net's ReadBatch allocates an address for every packet.
type reader struct {
	headers  []mmsghdr
	vectors  [BatchSize]unix.Iovec
	names    [BatchSize]unix.RawSockaddrInet6
	controls [BatchSize][controlSize]byte
	buffers  [BatchSize][]byte
}

func (r *reader) init(batch, size int) {
	r.headers = make([]mmsghdr, batch)
	for i := range r.headers {
		r.buffers[i] = make([]byte, size)
		r.vectors[i].Base = &r.buffers[i][0]
		r.vectors[i].SetLen(size)
		h := &r.headers[i]
		h.Name = (*byte)(unsafe.Pointer(&r.names[i]))
		h.Iov, h.Control = &r.vectors[i], &r.controls[i][0]
		h.SetIovlen(1)
	}
}

// read appends the datagrams that are waiting. It never blocks.
func (r *reader) read(fd int, into []Datagram) ([]Datagram, error) {
	for i := range r.headers {
		r.headers[i].Namelen = unix.SizeofSockaddrInet6
		r.headers[i].SetControllen(controlSize)
	}
	// The raw form spares the scheduler a wake-up for a call that cannot block.
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(fd), uintptr(unsafe.Pointer(&r.headers[0])), uintptr(len(r.headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return into, errno
	}
	now := time.Now()
	for i := range count {
		h := &r.headers[i]
		if h.Flags&unix.MSG_TRUNC != 0 {
			continue
		}
		d := Datagram{Data: r.buffers[i][:h.length], Peer: peerOf(&r.names[i])}
		d.parseControl(r.controls[i][:h.Controllen], now)
		into = append(into, d)
	}
	return into, nil
}

func peerOf(name *unix.RawSockaddrInet6) netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&name.Port))[:])
	if name.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr), port)
	}
	return peer6(name.Addr, name.Scope_id, port)
}

// writer calls sendmmsg in the raw form too. The usual one wakes the runtime's monitor thread, which
// costs more than the packets do.
type writer struct {
	raw       syscall.RawConn
	connected bool
	send      func(fd uintptr) // bound once, since a closure is an allocation

	headers  [BatchSize]mmsghdr
	vectors  [BatchSize]unix.Iovec
	names    [BatchSize]unix.RawSockaddrInet6
	controls [BatchSize][controlSize]byte
	// count is the datagrams to send, and afterwards those that went.
	count uintptr
	errno syscall.Errno

	// zone is the last link-local peer's, and scope its interface's index.
	zone  string
	scope uint32
}

func (w *writer) init(socket *net.UDPConn, raw syscall.RawConn) {
	w.raw, w.connected = raw, socket.RemoteAddr() != nil
	w.send = func(fd uintptr) {
		w.count, _, w.errno = unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&w.headers[0])), w.count, unix.MSG_DONTWAIT, 0, 0)
	}
}

// write sends one or more from the head of the batch, or tells why the first cannot go.
func (w *writer) write(batch []Datagram) (int, error) {
	for i := range batch {
		d, h := &batch[i], &w.headers[i]
		w.vectors[i].Base = unsafe.SliceData(d.Data)
		w.vectors[i].SetLen(len(d.Data))
		h.Iov, h.Control = &w.vectors[i], &w.controls[i][0]
		h.SetIovlen(1)
		h.SetControllen(len(d.appendControl(w.controls[i][:0])))
		if !w.connected {
			h.Name, h.Namelen = (*byte)(unsafe.Pointer(&w.names[i])), w.setName(&w.names[i], d.Peer)
		}
	}
	w.count = uintptr(len(batch))
	if err := w.raw.Control(w.send); err != nil {
		return 0, err
	}
	if w.errno != 0 {
		return 0, w.errno
	}
	return int(w.count), nil
}

// setName returns the name's length. A dual-stack socket takes either family.
func (w *writer) setName(name *unix.RawSockaddrInet6, peer netip.AddrPort) uint32 {
	addr := peer.Addr().Unmap()
	*name = unix.RawSockaddrInet6{}
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&name.Port))[:], peer.Port())
	if addr.Is4() {
		name.Family, (*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr = unix.AF_INET, addr.As4()
		return unix.SizeofSockaddrInet4
	}
	if addr.Zone() != w.zone {
		w.zone, w.scope = addr.Zone(), scopeOf(addr.Zone())
	}
	name.Family, name.Addr, name.Scope_id = unix.AF_INET6, addr.As16(), w.scope
	return unix.SizeofSockaddrInet6
}

// scopeOf takes an interface's index or its name, and gives 0 for one that is not there.
func scopeOf(zone string) uint32 {
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index)
	}
	if link, err := net.InterfaceByName(zone); err == nil {
		return uint32(link.Index)
	}
	return 0
}
