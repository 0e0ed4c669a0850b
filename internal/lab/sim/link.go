package sim

import (
	"context"
	"errors"
	"fmt"
	"image"
	"io"
	"time"

	"tightrope/internal/app/source"
	"tightrope/internal/lab/score"
	"tightrope/internal/media"
	"tightrope/internal/video/picture"
	"tightrope/netem"
	"tightrope/receiver"
	"tightrope/sender"
)

// Clip is pictures in memory. They may be shared between goroutines.
type Clip struct {
	Format media.Format
	Frames []*image.YCbCr
}

// clipMemory bounds a clip. Longer runs play it backwards and forwards.
const clipMemory = 1 << 30

// LoadClip reads up to options.Frames pictures of any input.
func LoadClip(ctx context.Context, name string, options source.Options) (*Clip, error) {
	options.Unpaced = true
	in, err := source.Open(ctx, name, options)
	if err != nil {
		return nil, err
	}
	defer func() { _ = in.Close() }()
	clip := &Clip{Format: in.Format()}
	for len(clip.Frames)*clip.Format.Width*clip.Format.Height*3/2 < clipMemory {
		img, _, err := in.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		clip.Frames = append(clip.Frames, picture.Clone(img))
	}
	if len(clip.Frames) < 2 {
		return nil, fmt.Errorf("%s has fewer than two pictures", name)
	}
	return clip, nil
}

// Frame plays the clip forwards and then backwards, so that a long run meets no scene cut.
func (c *Clip) Frame(index int) *image.YCbCr {
	period := 2*len(c.Frames) - 2
	return c.Frames[min(index%period, period-index%period)]
}

// Link is one stream over its own paths.
type Link struct {
	Clip   *Clip
	Frames int
	// Sender's Format and Paths are filled in. Its Latency, which is also the deadline for scoring, must be set.
	Sender sender.Config
	Paths  []netem.Config
	// Encoding is how long a picture takes from capture to its first packet.
	Encoding time.Duration
	// Even gives the receiver its presentation clock.
	Even bool
	// Paired loses packets by their place in their frame, so that other senders meet the same losses.
	Paired bool
}

// Run is a Link under way. Until Finish, its parts may be changed, and the world advanced by hand.
type Run struct {
	*World
	*Stream
	Screen *score.Screen
	link   Link
}

// Start sets a link up at time zero.
func (l Link) Start() (*Run, error) {
	world := &World{}
	for _, config := range l.Paths {
		path, err := netem.NewPath(config)
		if err != nil {
			return nil, err
		}
		world.Paths = append(world.Paths, path)
	}
	return l.Join(world, 0)
}

// Join adds the link's stream to a world, over that world's first paths, from the given time.
func (l Link) Join(world *World, start time.Duration) (*Run, error) {
	l.Sender.Format, l.Sender.Paths = l.Clip.Format, len(l.Paths)
	interval := l.Clip.Format.Interval()
	s := &Stream{Interval: interval, Encoding: l.Encoding, NextCapture: start}
	s.Picture = func(frame int) *image.YCbCr {
		if frame >= l.Frames {
			return nil
		}
		return l.Clip.Frame(frame)
	}
	if l.Paired {
		s.luck = &luck{}
	}
	for index := range l.Paths {
		s.Paths = append(s.Paths, index)
	}
	var err error
	if s.Sender, err = sender.New(l.Sender); err != nil {
		return nil, err
	}
	if s.Receiver, err = receiver.New(receiver.Config{Logger: l.Sender.Logger, Even: l.Even}); err != nil {
		s.Sender.Close()
		return nil, err
	}
	screen := score.NewScreen(l.Clip.Frame, l.Frames, start, interval, l.Sender.Latency)
	s.OnFrame, world.Streams = screen.Show, append(world.Streams, s)
	return &Run{World: world, Stream: s, Screen: screen, link: l}, nil
}

// Finish runs until the last frame's deadline is well past, and completes the scores.
// The world must still be closed.
func (r *Run) Finish() error {
	err := r.Run(max(r.Now, r.Screen.Captured(r.link.Frames)+r.link.Sender.Latency+time.Second))
	r.Screen.Finish()
	return err
}
