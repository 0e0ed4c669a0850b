package downlink

import (
	"cmp"
	"context"
	"fmt"
	"image"
	"log/slog"
	"runtime"
	"time"

	"tightrope/internal/session"
	"tightrope/internal/session/secure"
	"tightrope/internal/session/udp"
)

// Live runs a Station on UDP sockets and the real clock. Its methods are safe for concurrent use.
type Live struct {
	loop    *session.Loop
	station *paced
}

// Dial starts to connect to a HOST:PORT for each of the config's channels, from the interface or
// address via if that is given. With a passphrase, each user gets keys of their own.
func Dial(to []string, via, passphrase string, config Config) (*Live, error) {
	if len(to) != len(config.Channels) {
		return nil, fmt.Errorf("%d destinations and %d channels do not pair up", len(to), len(config.Channels))
	}
	log := cmp.Or(config.Sender.Logger, slog.New(slog.DiscardHandler))
	var peers []*session.Peer
	for _, address := range to {
		path, err := udp.NewPath(address, via, log)
		if err != nil {
			return nil, err
		}
		peers = append(peers, &session.Peer{Name: address, Paths: []*udp.Path{path}})
	}
	key, err := secure.NewKey(passphrase)
	if err != nil {
		return nil, err
	}
	if key != nil {
		const usualMTU = 1200
		config.Sender.MTU = cmp.Or(cmp.Or(config.Sender.MTU, usualMTU)-secure.Overhead, -1) // zero would mean the default
		config.wrapping = secure.Overhead
	}
	config.Sender.Threads = cmp.Or(config.Sender.Threads, runtime.GOMAXPROCS(0))
	station, err := New(config)
	if err != nil {
		return nil, err
	}
	l := &Live{station: &paced{Station: station, log: log}}
	if l.loop, err = session.Start(l.station, peers, key, log); err != nil {
		return nil, err
	}
	return l, nil
}

// Run is as sender.Live's. Its error names a user whose receiver was turning us away.
func (l *Live) Run(ctx context.Context, next session.Source) error {
	take := func(img *image.YCbCr, captured time.Duration) (err error) {
		l.loop.Do(func(now time.Duration) { err = l.station.Take(img, captured, now) })
		return err
	}
	// The station repeats pictures by itself.
	return l.loop.Run(ctx, next, take, func() error { return nil })
}

// Stats is Station.Stats. After Close it gives the final totals.
func (l *Live) Stats() (stats []Stats) {
	l.loop.Inspect(func() { stats = l.station.Stats() })
	return stats
}

// Close frees the sockets and the encoders.
func (l *Live) Close() { l.loop.Close() }

// paced is a station that runs a slot at a time, so that a packet does not wait for the encodes of later slots.
type paced struct {
	*Station
	log     *slog.Logger
	lagging bool
}

func (p *paced) Poll(now time.Duration) (session.Packet, bool) {
	at := min(now, p.Deadline())
	if len(p.out) > 0 {
		at = p.clock - Slot
	}
	if !p.lagging && now-at > p.hold {
		p.lagging = true
		p.log.Warn("this machine cannot encode for every user in real time: lower the size, the frame rate or the number of users")
	}
	return p.Station.Poll(at)
}
