package sender

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"image"
	"log/slog"
	"runtime"
	"sync/atomic"
	"time"

	"tightrope/internal/session"
	"tightrope/internal/session/secure"
	"tightrope/internal/session/udp"
	"tightrope/internal/video/picture"
)

// A source has paused when two pictures are overdue, within these bounds: the lower passes a busy
// machine's hiccups, and the upper leaves a new viewer a picture within a second.
const leastPause, mostPause = 150 * time.Millisecond, 500 * time.Millisecond

// Network says where a Live sends.
type Network struct {
	// To holds one HOST:PORT for each path to the receiver.
	To []string
	// Via optionally holds a local interface or address for each path. A lone To or Via serves every path.
	Via []string
	// Passphrase, of 8 characters or more, turns on encryption. The receiver must have the same.
	Passphrase string
}

// Live runs a Sender on UDP sockets and the real clock. Its methods are safe for concurrent use.
type Live struct {
	loop     *session.Loop
	core     *Sender
	first    *udp.Path
	takeData *atomic.Pointer[func([]byte)]

	// These belong to whichever of take and repeat the loop is running.
	last              *image.YCbCr  // a copy of the source's newest picture
	captured, encoded time.Duration // of the newest picture encoded
}

// machine is a Sender in the loop's terms.
type machine struct {
	*Sender
	takeData *atomic.Pointer[func([]byte)]
}

func (m machine) Feedback(path int, datagram []byte, now time.Duration) {
	m.Sender.Feedback(path, datagram, now)
	if take := m.takeData.Load(); take != nil && *take != nil {
		for data, ok := m.NextData(now); ok; data, ok = m.NextData(now) {
			(*take)(data)
		}
	}
}

func (m machine) Poll(now time.Duration) (session.Packet, bool) {
	packet, ok := m.Sender.Poll(now)
	return session.Packet(packet), ok
}

// Dial checks the settings and starts to connect. It sets config.Paths itself, and takes what
// encryption adds out of config.MTU. A receiver that cannot be reached yet is no error.
func Dial(network Network, config Config) (*Live, error) {
	config = config.withDefaults()
	config.Threads = cmp.Or(config.Threads, runtime.GOMAXPROCS(0))
	paths, err := network.paths(config.Logger)
	if err != nil {
		return nil, err
	}
	if err := network.guardData(); err != nil && config.Data {
		return nil, err
	}
	key, err := secure.NewKey(network.Passphrase)
	if err != nil {
		return nil, err
	}
	if config.Paths = len(paths); key != nil {
		config.MTU = cmp.Or(config.MTU-secure.Overhead, -1) // zero would mean the default
		config.wrapping = secure.Overhead
	}
	core, err := New(config)
	if err != nil {
		return nil, err
	}
	takeData := new(atomic.Pointer[func([]byte)])
	loop, err := session.Start(machine{core, takeData}, []*session.Peer{{Paths: paths}}, key, config.Logger)
	if err != nil {
		return nil, err
	}
	return &Live{loop: loop, core: core, first: paths[0], takeData: takeData, last: picture.New(config.Format.Width, config.Format.Height)}, nil
}

func (n Network) paths(log *slog.Logger) ([]*udp.Path, error) {
	if len(n.To) == 0 {
		return nil, errors.New("no destination to send to")
	}
	if len(n.To) > 1 && len(n.Via) > 1 && len(n.To) != len(n.Via) {
		return nil, fmt.Errorf("%d destinations and %d interfaces do not pair up: give one of either, or as many of each", len(n.To), len(n.Via))
	}
	if len(n.Via) == 0 {
		n.Via = []string{""}
	}
	paths := make([]*udp.Path, max(len(n.To), len(n.Via)))
	for i := range paths {
		var err error
		if paths[i], err = udp.NewPath(n.To[i%len(n.To)], n.Via[i%len(n.Via)], log); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

// Run sends the pictures that next yields, until it returns an error or the context ends. It then
// ends the stream and waits, two seconds at most, for the receiver to confirm. Call it once.
//
// Next should wait for each picture's time, as a camera does, and return io.EOF after the last.
// If it pauses, the last picture is sent again for as long as the receiver needs it.
// Run does not wait for a call that is blocked when the context ends.
//
// The error is nil at io.EOF and at the context's end, unless the receiver was turning us away.
func (l *Live) Run(ctx context.Context, next func() (img *image.YCbCr, captured time.Time, err error)) error {
	return l.loop.Run(ctx, next, l.take, l.repeat)
}

func (l *Live) take(img *image.YCbCr, captured time.Duration) error {
	if err := l.encode(img, captured); err != nil {
		return err
	}
	picture.Copy(l.last, img) // after the first packets have left
	return nil
}

// repeat runs while the source pauses, so that a damaged picture is mended and a new viewer gets one.
func (l *Live) repeat() error {
	pause := min(max(3*l.core.config.Format.Interval(), leastPause), mostPause)
	if now := l.loop.Now(); l.captured > 0 && now-l.encoded >= pause && l.core.Stale(now) {
		return l.encode(l.last, now)
	}
	return nil
}

// encode does not hold the loop while it works, so that pacing and feedback carry on.
func (l *Live) encode(img *image.YCbCr, captured time.Duration) error {
	start := l.loop.Now()
	l.captured = max(captured, l.captured+1)
	if err := l.core.Encode(img, l.captured, start); err != nil {
		return err
	}
	l.encoded = l.loop.Now()
	l.core.Spent(l.encoded - start)
	l.loop.Do(func(time.Duration) {})
	return nil
}

// SendSound is Sender.EncodeSound, for a goroutine beside Run. After the stream's end it sends nothing.
func (l *Live) SendSound(samples []int16, captured time.Time) error {
	if err := l.core.EncodeSound(samples, l.loop.Time(captured), l.loop.Now()); err != nil {
		return err
	}
	l.loop.Do(func(time.Duration) {})
	return nil
}

// Stats is Sender.Stats. After Close it gives the final totals.
func (l *Live) Stats() Stats { return l.core.Stats() }

// SetPlain is Sender.SetPlain.
func (l *Live) SetPlain(stock bool) { l.core.SetPlain(stock) }

// SetEnergy is Sender.SetEnergy.
func (l *Live) SetEnergy(energy float64) { l.core.SetEnergy(energy) }

// SDP is Sender.SDP for the first path's destination. It fails if that name does not resolve.
func (l *Live) SDP(ctx context.Context) (string, error) {
	to, err := l.first.Peer(ctx)
	if err != nil {
		return "", err
	}
	return l.core.SDP(to), nil
}

// Close frees the sockets and the encoder.
func (l *Live) Close() { l.loop.Close() }
