// Package udp moves datagrams in batches, with the kernel's arrival times and a DSCP mark for each.
package udp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// MaxDatagram is the largest payload carried: a jumbo frame's. Longer ones are dropped.
	MaxDatagram = 9000
	// BatchSize is the most datagrams that one system call moves.
	BatchSize = 32

	// wantedBuffer holds a third of a second at 100 Mbit/s.
	wantedBuffer = 4 << 20
	// smallBuffer is where one large picture, arriving while another is decoded, may not fit.
	smallBuffer = 1 << 20
)

// Datagram is one UDP payload and its envelope.
type Datagram struct {
	Data []byte
	Peer netip.AddrPort
	// Local is the address that the peer wrote to. A reply must leave from it to pass the
	// peer's NAT; if it is zero the routing table chooses.
	Local netip.Addr
	// DSCP is the mark to send with. Only a relay's socket reads it on arrival.
	DSCP    uint8
	Arrived time.Time
}

// Conn is a UDP socket. One goroutine may call Receive; any may call the rest.
//
// Unless DialRelay made it, the socket is not connected, so ICMP errors do not reach it, and its
// source address follows the routing table when the machine moves to another network.
type Conn struct {
	socket *net.UDPConn
	raw    syscall.RawConn

	woken    atomic.Bool
	reader   reader
	readOnce func(fd uintptr)      // bound once, since a closure is an allocation
	readWait func(fd uintptr) bool // likewise
	received []Datagram
	readErr  error

	mu      sync.Mutex
	writer  writer
	queued  []Datagram
	storage [BatchSize][]byte
	sendErr error
}

// Listen opens a socket at HOST:PORT. An empty host takes both IPv4 and IPv6.
func Listen(address string, log *slog.Logger) (*Conn, error) {
	host, _, err := splitHostPort(address)
	if err != nil {
		return nil, err
	}
	network := "udp"
	if ip, err := netip.ParseAddr(host); err == nil && ip.Is4() {
		network = "udp4" // or Go would widen 0.0.0.0 to IPv6
	}
	c, err := open(network, address, "")
	if err != nil {
		return nil, err
	}
	c.reportBuffer(log)
	return c, nil
}

// open binds a socket to an address and, if one is named, to a network interface.
func open(network, address, device string) (*Conn, error) {
	config := net.ListenConfig{Control: configurer(device)}
	packets, err := config.ListenPacket(context.Background(), network, address)
	if err != nil {
		return nil, err
	}
	return newConn(packets.(*net.UDPConn), BatchSize, MaxDatagram)
}

func configurer(device string) func(family, address string, raw syscall.RawConn) error {
	return func(family, _ string, raw syscall.RawConn) error {
		var optionErr error
		err := raw.Control(func(fd uintptr) { optionErr = configure(int(fd), family == "udp6", device) })
		return errors.Join(err, optionErr)
	}
}

// newConn takes over a socket, to read so many datagrams at a time, of up to size bytes each.
func newConn(socket *net.UDPConn, batch, size int) (*Conn, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	c := &Conn{socket: socket, raw: raw}
	c.reader.init(batch, size)
	c.writer.init(socket, raw)
	c.readOnce = func(fd uintptr) { c.received, c.readErr = c.reader.read(int(fd), c.received[:0]) }
	c.readWait = func(fd uintptr) bool {
		c.readOnce(fd)
		return !errors.Is(c.readErr, syscall.EAGAIN)
	}
	return c, nil
}

func (c *Conn) reportBuffer(log *slog.Logger) {
	granted := 0
	if err := c.raw.Control(func(fd uintptr) { granted = receiveBuffer(int(fd)) }); err == nil && granted < smallBuffer {
		log.Warn("the socket's receive buffer is small, so packets may be lost at high rates",
			"bytes", granted, "remedy", fmt.Sprintf("sysctl -w %s=%d", bufferSysctl, wantedBuffer))
	}
}

// Addr is the address that the socket is bound to.
func (c *Conn) Addr() netip.AddrPort {
	addr, _ := c.socket.LocalAddr().(*net.UDPAddr)
	return unmap(addr.AddrPort())
}

// Receive waits for datagrams, until the deadline (if not zero) or a Wake. Those already queued are
// returned even after the deadline. They are valid until the next call. Only a closed socket is an error.
func (c *Conn) Receive(deadline time.Time) ([]Datagram, error) {
	if err := c.socket.SetReadDeadline(deadline); err != nil {
		return nil, err
	}
	err := os.ErrDeadlineExceeded
	if !c.woken.Swap(false) {
		err = c.raw.Read(c.readWait)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = c.raw.Control(c.readOnce)
	}
	if err != nil {
		return nil, err
	}
	return c.received, nil
}

// Wake makes the current or the next Receive return.
func (c *Conn) Wake() {
	c.woken.Store(true)
	_ = c.socket.SetReadDeadline(time.Unix(1, 0)) // fails only when closed, which wakes it too
}

// Queue copies a datagram for the next Flush.
func (c *Conn) Queue(d Datagram) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queued) == BatchSize {
		c.flush()
	}
	slot := &c.storage[len(c.queued)]
	*slot = append((*slot)[:0], d.Data...)
	d.Data = *slot
	c.queued = append(c.queued, d)
}

// Flush sends what is queued, without waiting. A datagram that the kernel refuses is dropped, as
// the network might have done, and the last such error is returned. The socket stays usable.
func (c *Conn) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flush()
	err := c.sendErr
	c.sendErr = nil
	return err
}

func (c *Conn) flush() {
	for rest, retried := c.queued, false; len(rest) > 0; {
		sent, err := c.writer.write(rest)
		if err != nil {
			c.sendErr, sent = err, 1
			// A refusal is of an earlier datagram. This one was not sent, and may find a listener.
			if errors.Is(err, syscall.ECONNREFUSED) && !retried {
				sent = 0
			}
		}
		rest, retried = rest[sent:], sent == 0
	}
	c.queued = c.queued[:0]
}

// Close releases the socket, and ends a waiting Receive.
func (c *Conn) Close() error { return c.socket.Close() }

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}
