// Package session drives a sending state machine on UDP sockets and the real clock, with encryption.
package session

import (
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"log/slog"
	"sync"
	"time"

	"tightrope/internal/session/secure"
	"tightrope/internal/session/timer"
	"tightrope/internal/session/udp"
)

const (
	// connectWait is how long the first picture waits for sockets and keys. After that pictures
	// flow regardless, as they would from a camera, and a late receiver joins mid-stream.
	connectWait = 2 * time.Second
	// donePoll is how often the end of the stream is checked for its acknowledgement.
	donePoll = 5 * time.Millisecond
	// idlePoll is how often a source that may have paused is looked at.
	idlePoll = 150 * time.Millisecond
	// originLead keeps times positive for pictures captured before Start.
	originLead = time.Minute
)

// Packet is a datagram to send. Paths are numbered through all the peers.
type Packet struct {
	Path int
	DSCP uint8
	Data []byte
}

// Machine has no socket, goroutine or clock. The loop calls it under one lock.
type Machine interface {
	Feedback(path int, datagram []byte, now time.Duration)
	Poll(now time.Duration) (Packet, bool)
	Deadline() time.Duration
	End(now time.Duration)
	Done(now time.Duration) bool
	Close()
}

// Peer is one receiver, which has keys of its own. Name tells it from any others.
type Peer struct {
	Name  string
	Paths []*udp.Path
	guard *secure.Client
}

// Loop is safe for concurrent use.
type Loop struct {
	origin time.Time
	peers  []*Peer
	// paths has every peer's, and guards the peer's keys for each.
	paths   []*udp.Path
	guards  []*secure.Client
	stop    context.CancelFunc
	readers sync.WaitGroup

	feeding sync.Mutex // held while a picture is taken, and locked before mu
	ended   bool

	mu      sync.Mutex
	machine Machine // nil once closed
	pacer   *timer.Timer
	// wake is what the pacer is set to, or 0.
	wake time.Duration
}

// Start connects in the background. The loop must be closed. It closes the machine, even if it fails to start.
func Start(machine Machine, peers []*Peer, key secure.Key, log *slog.Logger) (*Loop, error) {
	pacer, err := timer.New()
	if err != nil {
		machine.Close()
		return nil, err
	}
	l := &Loop{origin: time.Now().Add(-originLead), peers: peers, machine: machine, pacer: pacer}
	for _, peer := range peers {
		log := log
		if peer.Name != "" {
			log = log.With("to", peer.Name)
		}
		peer.guard = secure.NewClient(key, peer.broadcast, log)
		for _, path := range peer.Paths {
			l.paths, l.guards = append(l.paths, path), append(l.guards, peer.guard)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	l.stop = stop
	for i, path := range l.paths {
		l.readers.Go(func() { path.Run(ctx, func(batch []udp.Datagram) { l.receive(i, batch) }) })
	}
	go func() {
		for pacer.Wait() {
			l.Do(func(time.Duration) { l.wake = 0 })
		}
	}()
	return l, nil
}

func (p *Peer) broadcast(datagram []byte) {
	for _, path := range p.Paths {
		path.Queue(datagram, 0)
		path.Flush()
	}
}

// Time turns a moment into the machine's time.
func (l *Loop) Time(t time.Time) time.Duration { return t.Sub(l.origin) }

// Now is the machine's time.
func (l *Loop) Now() time.Duration { return time.Since(l.origin) }

// Source yields pictures, each at its time, and io.EOF after the last.
type Source = func() (img *image.YCbCr, captured time.Time, err error)

// Run hands next's pictures to take, and calls idle now and then, never both at once and neither under
// the machine's lock. At an error or the context's end it ends the stream, and waits for that to be
// confirmed. A source's end and the context's are no error, unless a peer was turning us away.
func (l *Loop) Run(ctx context.Context, next Source, take func(img *image.YCbCr, captured time.Duration) error, idle func() error) error {
	l.awaitConnection(ctx)
	fed := make(chan error, 1)
	go func() {
		var err error
		for err == nil && ctx.Err() == nil {
			img, captured, nextErr := next()
			if captured.IsZero() {
				captured = time.Now()
			}
			if err = nextErr; err == nil {
				err = l.feed(func() error { return take(img, min(l.Time(captured), l.Now())) })
			}
		}
		fed <- err
	}()
	var err error
	for tick := time.Tick(idlePoll); err == nil && ctx.Err() == nil; {
		select {
		case err = <-fed:
		case <-tick:
			err = l.feed(idle)
		case <-ctx.Done():
		}
	}
	l.end()
	if !errors.Is(err, io.EOF) && ctx.Err() == nil {
		return err
	}
	for _, peer := range l.peers {
		if err := peer.guard.Refusal(); err != nil && peer.Name != "" {
			return fmt.Errorf("%s: %w", peer.Name, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// awaitConnection waits until every peer has its keys, and a path that is open.
func (l *Loop) awaitConnection(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, connectWait)
	defer cancel()
	await := func(ctx context.Context, ready <-chan struct{}) {
		select {
		case <-ready:
		case <-ctx.Done():
		}
	}
	for _, peer := range l.peers {
		first, opened := context.WithCancel(ctx)
		for _, path := range peer.Paths {
			go func() { await(first, path.Ready()); opened() }()
		}
		<-first.Done()
		opened()
		await(ctx, peer.guard.Ready())
	}
}

func (l *Loop) feed(call func() error) error {
	l.feeding.Lock()
	defer l.feeding.Unlock()
	if l.ended {
		return io.EOF
	}
	return call()
}

func (l *Loop) end() {
	_ = l.feed(func() error { l.ended = true; return nil }) // it may have ended already
	l.Do(func(now time.Duration) { l.machine.End(now) })
	for waiting := true; waiting; {
		time.Sleep(donePoll)
		waiting = false // which stands if the loop was closed meanwhile
		l.Do(func(now time.Duration) { waiting = !l.machine.Done(now) })
	}
}

func (l *Loop) receive(path int, batch []udp.Datagram) {
	l.Do(func(time.Duration) {
		for _, d := range batch {
			if feedback, ok := l.guards[path].Open(d.Data); ok {
				l.machine.Feedback(path, feedback, l.Time(d.Arrived))
			}
		}
	})
}

// Do applies an event to the machine, unless it is closed, and sends whatever is then due. Whichever
// goroutine has the event does the sending, so no packet waits for another to be scheduled.
func (l *Loop) Do(event func(now time.Duration)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.machine == nil {
		return
	}
	event(l.Now())
	now := l.Now()
	for packet, ok := l.machine.Poll(now); ok; packet, ok = l.machine.Poll(now) {
		if sealed, ok := l.guards[packet.Path].Seal(packet.Data); ok {
			l.paths[packet.Path].Queue(sealed, packet.DSCP)
		}
	}
	for _, path := range l.paths {
		path.Flush()
	}
	if deadline := l.machine.Deadline(); deadline != l.wake || deadline <= now {
		l.wake = deadline
		_ = l.pacer.Set(deadline - l.Now()) // which fails only once it is closed
	}
}

// Inspect runs a function under the machine's lock, even after Close.
func (l *Loop) Inspect(read func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	read()
}

// Close frees the sockets and the machine.
func (l *Loop) Close() {
	l.stop()
	l.readers.Wait()
	for _, peer := range l.peers {
		peer.guard.Close()
	}
	l.feeding.Lock()
	defer l.feeding.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.machine != nil {
		_ = l.pacer.Close() // it holds nothing that could be lost
		l.machine.Close()
		l.machine, l.ended = nil, true
	}
}
