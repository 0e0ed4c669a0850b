package netem

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"tightrope/internal/session/secure"
	"tightrope/internal/session/timer"
	"tightrope/internal/session/udp"
)

// evictAfter is how long a client must have been silent before a newcomer to a full relay takes its place.
const evictAfter = 2 * time.Second

// RelayConfig describes a Relay.
type RelayConfig struct {
	// Listen is where clients send, and To where their datagrams go, each as HOST:PORT.
	// With no host, Listen takes IPv4 and IPv6 on every interface.
	Listen, To string
	Path       Config
	// Passphrase, if set, signs a medium's channel reports. A sender with a passphrase heeds only those
	// signed with its own.
	Passphrase string
	// Logger is silent if nil.
	Logger *slog.Logger
}

// Relay carries UDP across a Path. Like a NAT it gives each client address a port of its own
// towards the destination, and all clients share the path. The path's time starts at the first
// datagram. Its methods are safe on any goroutine.
type Relay struct {
	listener *udp.Conn
	to       netip.AddrPort
	log      *slog.Logger
	timer    *timer.Timer
	running  sync.WaitGroup

	// Whichever goroutine has news takes the lock and writes what is due, so that a packet is never
	// handed from one goroutine to another.
	mu        sync.Mutex
	path      *Path
	start     time.Time
	wake      time.Duration
	closed    bool
	clients   [MaxFlows]*client
	byAddress map[netip.AddrPort]*client
	admitted  uint64
	warned    map[string]bool
}

type client struct {
	// flow is never used twice, and flow%MaxFlows is the client's place in Relay.clients.
	flow     uint64
	address  netip.AddrPort
	upstream *udp.Conn
	heard    time.Duration
}

// NewRelay opens the socket and relays until Close.
func NewRelay(config RelayConfig) (*Relay, error) {
	path, err := NewPath(config.Path)
	if err != nil {
		return nil, err
	}
	if path.key, err = secure.NewKey(config.Passphrase); err != nil {
		return nil, err
	}
	listen, to, err := resolve(config)
	if err != nil {
		return nil, err
	}
	log := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	conn, err := udp.ListenRelay(listen, log)
	if err != nil {
		return nil, err
	}
	alarm, err := timer.New()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	r := &Relay{
		listener: conn, log: log, timer: alarm, path: path, wake: never,
		to:        netip.AddrPortFrom(to.AddrPort().Addr().Unmap(), uint16(to.Port)),
		byAddress: map[netip.AddrPort]*client{}, warned: map[string]bool{},
	}
	r.running.Go(func() { r.read(conn, r.fromClient) })
	r.running.Go(func() {
		for alarm.Wait() {
			r.locked(func() { r.wake = never })
		}
	})
	return r, nil
}

func resolve(config RelayConfig) (listen, to *net.UDPAddr, err error) {
	if listen, err = net.ResolveUDPAddr("udp", config.Listen); err != nil {
		return nil, nil, fmt.Errorf("cannot listen on %q, want HOST:PORT: %w", config.Listen, err)
	}
	if to, err = net.ResolveUDPAddr("udp", config.To); err != nil {
		return nil, nil, fmt.Errorf("cannot relay to %q, want HOST:PORT: %w", config.To, err)
	}
	if to.Port == 0 {
		return nil, nil, fmt.Errorf("cannot relay to %q: it names no port", config.To)
	}
	if to.IP == nil || to.IP.Equal(net.IPv4zero) {
		to.IP = net.IPv4(127, 0, 0, 1)
	} else if to.IP.IsUnspecified() {
		to.IP = net.IPv6loopback
	}
	everywhere := listen.IP == nil || listen.IP.IsUnspecified()
	if listen.Port == to.Port && (listen.IP.Equal(to.IP) || everywhere && to.IP.IsLoopback()) {
		return nil, nil, fmt.Errorf("cannot relay to %v: that is the relay itself", to)
	}
	return listen, to, nil
}

// Addr is where the relay listens.
func (r *Relay) Addr() netip.AddrPort { return r.listener.Addr() }

// Reconfigure changes the path at once.
func (r *Relay) Reconfigure(config Config) error {
	err := net.ErrClosed
	r.locked(func() { err = r.path.Reconfigure(config, r.now()) })
	return err
}

// Config returns the path's settings.
func (r *Relay) Config() Config {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.path.Config()
}

// Stats returns the path's totals, also after Close.
func (r *Relay) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.path.Stats()
}

// Close stops the relay. Packets under way are dropped.
func (r *Relay) Close() error {
	var err error
	r.mu.Lock()
	if !r.closed {
		r.closed = true
		err = errors.Join(r.listener.Close(), r.timer.Close())
		for _, c := range r.byAddress {
			err = errors.Join(err, c.upstream.Close())
		}
	}
	r.mu.Unlock()
	r.running.Wait()
	return err
}

func (r *Relay) now() time.Duration {
	if r.start.IsZero() {
		return 0
	}
	return time.Since(r.start)
}

// locked runs a change to the path, writes what is then due, and sets the timer for the rest.
func (r *Relay) locked(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return
	}
	change()
	r.write(r.now())
	if deadline := r.path.Deadline(); deadline < r.wake {
		r.wake = deadline
		r.warn("cannot set the timer", r.timer.Set(deadline-r.now()))
	}
}

// write sends what is due. Packets in a row that leave by one socket share a system call.
func (r *Relay) write(now time.Duration) {
	var queued *udp.Conn
	for p, ok := r.path.Poll(now); ok; p, ok = r.path.Poll(now) {
		// The client may have given up its place.
		if c := r.clients[p.Flow%MaxFlows]; c != nil && c.flow == p.Flow {
			conn, peer := r.listener, c.address
			if p.Direction == Forward {
				conn, peer = c.upstream, r.to
			}
			if conn != queued {
				r.flush(queued)
			}
			queued = conn
			conn.Queue(udp.Datagram{Data: p.Data, Peer: peer, DSCP: p.DSCP})
		}
	}
	r.flush(queued)
}

func (r *Relay) flush(conn *udp.Conn) {
	if conn == r.listener {
		r.warn("cannot reach a client", conn.Flush())
	} else if conn != nil {
		r.warn("cannot reach the destination", conn.Flush())
	}
}

// warn logs each kind of trouble once, as it would otherwise come with every packet.
func (r *Relay) warn(message string, err error) {
	if err != nil && !r.warned[message] {
		r.warned[message] = true
		r.log.Warn(message, "cause", err)
	}
}

// read hands over each datagram, under the lock, until the socket is closed.
func (r *Relay) read(conn *udp.Conn, handle func(udp.Datagram, time.Duration)) {
	for {
		batch, err := conn.Receive(time.Time{})
		if err != nil {
			return
		}
		r.locked(func() {
			if r.start.IsZero() && len(batch) > 0 {
				r.start = time.Now()
			}
			now := r.now()
			for _, d := range batch {
				handle(d, now)
			}
		})
	}
}

func (r *Relay) fromClient(d udp.Datagram, now time.Duration) {
	c := r.byAddress[d.Peer]
	if c == nil {
		var err error
		if c, err = r.admit(d.Peer, now); err != nil {
			r.warn("turning new clients away", err)
			return
		}
	}
	c.heard = now
	r.path.Send(Packet{Direction: Forward, DSCP: d.DSCP, Flow: c.flow, Data: d.Data}, now)
}

var errFull = fmt.Errorf("%d clients are active, which is the limit", MaxFlows)

func (r *Relay) admit(address netip.AddrPort, now time.Duration) (*client, error) {
	place := r.quietestPlace()
	old := r.clients[place]
	if old != nil && now-old.heard < evictAfter {
		return nil, errFull
	}
	conn, err := udp.DialRelay(r.to)
	if err != nil {
		return nil, err
	}
	if old != nil {
		delete(r.byAddress, old.address)
		r.warn("cannot close a socket", old.upstream.Close())
	}
	r.admitted++
	c := &client{flow: r.admitted*MaxFlows + place, address: address, upstream: conn}
	r.clients[place], r.byAddress[address] = c, c
	r.running.Go(func() {
		r.read(conn, func(d udp.Datagram, now time.Duration) {
			r.path.Send(Packet{Direction: Reverse, Flow: c.flow, Data: d.Data}, now)
		})
	})
	r.log.Info("new client", "from", address)
	return c, nil
}

// quietestPlace is a free place, or that of the client silent for longest.
func (r *Relay) quietestPlace() (quietest uint64) {
	for place := range uint64(MaxFlows) {
		if r.clients[place] == nil {
			return place
		}
		if r.clients[place].heard < r.clients[quietest].heard {
			quietest = place
		}
	}
	return quietest
}
