package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"sync/atomic"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/video/picture"
)

const (
	// readAhead covers the restart of a looping file, and a live pipe's rush at its start.
	readAhead = 750 * time.Millisecond
	// readAheadBytes bounds it for large pictures.
	readAheadBytes = 32 << 20
	// interleaveAhead takes their place where sound is reached only by reading the pictures before
	// it. ffmpeg lets the tracks of an MP4 file lie up to a second apart.
	interleaveAhead, interleaveAheadBytes = 1250 * time.Millisecond, 128 << 20
	// minBuffers is one picture being read, one waiting and one in use.
	minBuffers = 3
	// reopenPause keeps a missing camera or server from being hammered.
	reopenPause = 500 * time.Millisecond
	// closeWait is ample to kill ffmpeg. A read of standard input cannot be interrupted at all.
	closeWait = 250 * time.Millisecond
)

// queuedPicture is a picture that waits for Next.
type queuedPicture struct {
	img     *image.YCbCr
	arrival time.Time
	// suspect is when it has proved not to be part of a backlog, or zero.
	suspect time.Time
	// track is the sound that goes with it, if any, and position its place on that.
	track    *track
	position time.Duration
}

// feed is the Source of every input: a goroutine reads ahead, and Next hands the pictures out.
type feed struct {
	ctx     context.Context
	cancel  context.CancelFunc
	in      input
	options Options
	format  media.Format
	player  *player

	ready chan queuedPicture
	free  chan *image.YCbCr
	live  atomic.Bool
	err   error // why ready was closed
	done  chan struct{}

	// Only the reading goroutine uses these.
	buffers int
	cadence cadence

	// Only Next uses these.
	pacer     pacer
	timer     *time.Timer
	lent      *image.YCbCr
	captured  time.Time
	delivered int
}

func startFeed(ctx context.Context, cancel context.CancelFunc, in input, options Options) (*feed, error) {
	if options.Loop && !in.rewinds && in.timing != stored {
		options.Logger.Warn("only a file can loop", "input", in.label)
	}
	conn, err := in.connect(ctx, image.Point{})
	if err != nil {
		return nil, err
	}
	format := conn.format()
	if options.FPS.Num > 0 && value(options.FPS) < value(format.Rate) {
		format.Rate = options.FPS
	}
	interval := format.Interval()
	channels, ahead, aheadBytes := in.channels, readAhead, readAheadBytes
	if t := conn.sound(); t != nil && channels == 0 {
		if channels = t.channels; in.bursty {
			ahead, aheadBytes = interleaveAhead, interleaveAheadBytes
		}
	}
	buffers := max(minBuffers, min(int(ahead/interval), aheadBytes/(format.Width*format.Height*3/2)))
	f := &feed{
		ctx: ctx, cancel: cancel, in: in, options: options, format: format,
		ready: make(chan queuedPicture, buffers), free: make(chan *image.YCbCr, buffers), done: make(chan struct{}),
		cadence: cadence{interval: interval}, pacer: pacer{interval: interval}, timer: time.NewTimer(0),
	}
	f.player = newPlayer(ctx, channels)
	if in.sound != nil {
		go in.sound(f.player)
	}
	f.live.Store(in.timing == live && !options.Unpaced)
	go func() {
		defer close(f.done)
		defer close(f.ready)
		if f.err = f.run(conn); !isEnd(f.err) {
			f.err = fmt.Errorf("%s: %w", in.label, f.err)
		}
	}()
	return f, nil
}

func (f *feed) Format() media.Format { return f.format }

func (f *feed) Channels() int { return f.player.channels }

func (f *feed) NextSound() ([]int16, time.Time, error) {
	samples, captured, err := f.player.next()
	if err != nil {
		err = cmp.Or(f.ctx.Err(), err)
	}
	return samples, captured, err
}

func (f *feed) Close() error {
	f.cancel()
	select {
	case <-f.done:
	case <-time.After(closeWait):
	}
	return nil
}

func (f *feed) Next() (*image.YCbCr, time.Time, error) {
	next, err := f.take()
	if err != nil {
		f.player.stop()
		return nil, time.Time{}, err
	}
	captured := next.arrival
	switch {
	case f.options.Unpaced:
		captured = time.Now()
	case f.live.Load():
		f.pacer.next = captured.Add(f.pacer.interval)
		if next.track != nil {
			next.track.clock.arrived(next.position, captured)
			f.player.play(next.track)
		}
	default:
		var due time.Time
		due, captured = f.pacer.schedule(time.Now())
		if next.track != nil {
			next.track.clock.paced(next.position, due, next.position+f.pacer.interval+maxCatchUp)
			f.player.play(next.track)
		}
		if err := f.sleep(f.timer, time.Until(due)); err != nil {
			return nil, time.Time{}, err
		}
	}
	// A step of 100 µs stays a step in a 90 kHz timestamp.
	if earliest := f.captured.Add(100 * time.Microsecond); captured.Before(earliest) {
		captured = earliest
	}
	f.captured = captured
	f.delivered++
	return next.img, captured, nil
}

// take returns the next picture, passing over those of a live input that have gone stale.
func (f *feed) take() (next queuedPicture, err error) {
	if f.options.Frames > 0 && f.delivered >= f.options.Frames {
		return queuedPicture{}, io.EOF
	}
	if f.lent != nil {
		f.free <- f.lent
		f.lent = nil
	}
	select {
	case next = <-f.ready:
	case <-f.ctx.Done():
	}
	if err := f.ctx.Err(); err != nil {
		return queuedPicture{}, err
	}
	if next.img == nil {
		return queuedPicture{}, f.err
	}
	for f.live.Load() && (!next.suspect.IsZero() || time.Since(next.arrival) > f.pacer.interval) {
		newer := f.poll()
		if wait := time.Until(next.suspect); newer.img == nil && wait > 0 {
			f.timer.Reset(wait)
			select {
			case newer = <-f.ready:
			case <-f.timer.C:
			}
		}
		if newer.img == nil {
			break
		}
		f.free <- next.img
		next = newer
	}
	f.lent = next.img
	return next, nil
}

// poll takes the oldest waiting picture, if there is one.
func (f *feed) poll() queuedPicture {
	select {
	case oldest := <-f.ready:
		return oldest
	default:
		return queuedPicture{}
	}
}

func (f *feed) sleep(timer *time.Timer, d time.Duration) error {
	timer.Reset(d)
	select {
	case <-timer.C:
	case <-f.ctx.Done():
	}
	return f.ctx.Err()
}

// run reads one connection after another, and returns why there are no more pictures.
func (f *feed) run(conn connection) error {
	for {
		count, err := f.drain(conn)
		conn.close()
		if errors.Is(err, io.ErrUnexpectedEOF) && !f.in.reopen {
			f.options.Logger.Warn("the input ends in the middle of a picture", "input", f.in.label)
			err = io.EOF
		}
		switch {
		case f.ctx.Err() != nil:
			return f.ctx.Err()
		case f.in.reopen:
			conn, err = f.reconnect(err)
		case isEnd(err) && count == 0:
			err = errors.New("it holds no picture")
		case isEnd(err) && f.options.Loop && f.in.rewinds:
			conn, err = f.in.connect(f.ctx, f.size())
			if err == nil && count == 1 {
				conn = &still{connection: conn}
			}
		}
		if err != nil {
			return err
		}
	}
}

func (f *feed) size() image.Point { return image.Pt(f.format.Width, f.format.Height) }

func (f *feed) reconnect(cause error) (connection, error) {
	f.options.Logger.Warn("the input stopped; trying to open it again", "input", f.in.label, "cause", cause)
	timer := time.NewTimer(0)
	for {
		if err := f.sleep(timer, reopenPause); err != nil {
			return nil, err
		}
		conn, err := f.in.connect(f.ctx, f.size())
		if err == nil {
			f.options.Logger.Info("the input is back", "input", f.in.label)
			return conn, nil
		}
		f.options.Logger.Debug("the input is still away", "input", f.in.label, "cause", err)
	}
}

// drain queues a connection's pictures, thinned to the feed's rate, until it fails or ends.
func (f *feed) drain(conn connection) (count int, err error) {
	share := value(f.format.Rate) / value(conn.format().Rate)
	sound, interval := conn.sound(), conn.format().Interval()
	var position time.Duration
	rush := backlog{interval: f.format.Interval()}
	if sound != nil {
		defer func() {
			if sound.clock.endAt(position + interval); count == 0 {
				sound.stop()
			}
		}()
	}
	for credit := 1.0; ; credit += share {
		img, heldBack := f.buffer()
		if img == nil {
			return count, f.ctx.Err()
		}
		err := conn.wait()
		arrival := time.Now()
		if err == nil {
			err = conn.read(img)
		}
		if err != nil {
			f.free <- img
			return count, err
		}
		if sound != nil {
			position = sound.picture(time.Duration(count) * interval)
		}
		count++
		if credit < 1-1e-9 {
			f.free <- img
			continue
		}
		credit--
		if f.in.timing == unknown && !f.options.Unpaced {
			f.live.Store(f.cadence.observe(arrival, heldBack))
		}
		queued := queuedPicture{img: img, arrival: arrival, track: sound, position: position}
		if f.in.timing == live {
			queued.suspect = rush.suspect(arrival)
		}
		f.ready <- queued
	}
}

// buffer returns memory for a picture, and whether it had to wait for it. It is nil once the feed is closed.
func (f *feed) buffer() (img *image.YCbCr, waited bool) {
	// Once a live input's rush is over, the buffers that it took would only push each other out of the cache.
	for ; f.live.Load() && f.buffers > minBuffers && len(f.free) > 1; f.buffers-- {
		<-f.free
	}
	switch {
	case f.ctx.Err() != nil:
		return nil, false
	case len(f.free) > 0:
		return <-f.free, false
	case f.buffers < cap(f.free):
		f.buffers++
		return picture.New(f.format.Width, f.format.Height), false
	case f.live.Load():
		if oldest := f.poll(); oldest.img != nil {
			return oldest.img, false
		}
	}
	select {
	case img = <-f.free:
	case <-f.ctx.Done():
	}
	return img, true
}
