// Package sink writes the repaired stream to a file, a pipe, a player or a media server, without
// ever holding up the receiver.
package sink

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"tightrope/internal/app/ffmpeg"
	"tightrope/internal/media"
)

// Sink is an open output. Its methods are for one goroutine.
type Sink interface {
	// Write copies what it needs of a frame and returns at once. An output that falls behind drops
	// frames and logs it. An error means that it has failed for good, as when a pipe's reader has gone.
	Write(frame *media.Frame) error
	// WriteSound is Write for a block of sound. An output with no room for sound ignores it.
	WriteSound(sound *media.Sound) error
	// Close writes what is still queued, giving up if the output takes nothing for some seconds.
	Close() error
}

// Options adjust an output. The zero value works.
type Options struct {
	Overwrite bool // replace a file that exists
	Logger    *slog.Logger
	// RequestKey asks the sender for a key frame. It is called only from within Write.
	RequestKey func()
	// KeyInterval is the longest time between key frames. With 0 each kind of output has its own, and a
	// negative one asks for them only after a gap.
	KeyInterval time.Duration
}

// fileKeyInterval bounds what a player must decode to seek in a recording.
const fileKeyInterval = 10 * time.Second

// ErrExists reports a file that would be overwritten without Options.Overwrite.
var ErrExists = errors.New("the file exists; choose another name, or pass --overwrite")

// Open starts an output: "-" for Y4M on standard output, a file whose ending names its format, or a URL.
func Open(name string, options Options) (Sink, error) {
	label := ffmpeg.Redact(name)
	if name == "-" {
		label = "standard output"
	}
	return start(label, options, func(q *queue) (output, error) { return open(name, q) })
}

// TakesPictures says that an output of this name needs Frame.Image.
func TakesPictures(name string) bool {
	return name == "-" || !strings.Contains(name, "://") && strings.EqualFold(filepath.Ext(name), ".y4m")
}

// start puts a queue before an output, whose maker sets the queue up for it.
func start(label string, options Options, makeOutput func(*queue) (output, error)) (Sink, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.Logger = options.Logger.With("output", label)
	q := newQueue(label, options)
	out, err := makeOutput(q)
	if err != nil {
		q.abandon()
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	q.keys.interval = max(0, cmp.Or(options.KeyInterval, q.keys.interval))
	go q.run(out)
	return q, nil
}

// output puts frames into a container. It runs on the queue's goroutine and may block.
type output interface {
	write(*entry) error
	// finish completes the container and releases everything, after a failed write too.
	finish() error
}

// soundOutput is an output that also takes sound.
type soundOutput interface {
	output
	writeSound(*entry) error
}

// open makes the output that a name asks for, and sets the queue up for it.
func open(name string, q *queue) (output, error) {
	if scheme, _, isURL := strings.Cut(name, "://"); isURL {
		return openURL(strings.ToLower(scheme), name, q)
	}
	q.keys.interval = fileKeyInterval
	var wrap func(*file) output
	logger := q.options.Logger
	switch extension := strings.ToLower(filepath.Ext(name)); {
	case TakesPictures(name):
		q.decoded, wrap = true, newY4M
	case extension == ".h264", extension == ".264":
		wrap = func(f *file) output { return annexB{f} }
	case extension == ".mp4":
		q.sound, wrap = true, func(f *file) output { return &recording{container: &mp4{file: f}, logger: logger} }
	case extension == ".mkv":
		q.sound, wrap = true, func(f *file) output {
			return &recording{container: &matroska{file: f}, statesDelay: true, logger: logger}
		}
	case extension == ".ts":
		q.sound, wrap = true, func(f *file) output { return &recording{container: &transportStream{out: f}, logger: logger} }
	default:
		return nil, errors.New("the name must end in .y4m, .h264, .mp4, .mkv or .ts, or be - or a URL")
	}
	f, err := openFile(q.ctx, name, q.options)
	if err != nil {
		return nil, err
	}
	return wrap(f), nil
}

func openURL(scheme, url string, q *queue) (output, error) {
	if scheme != "rtp" && scheme != "udp" {
		q.keys.interval, q.sound = serverKeyInterval, true
		return newServer(q.ctx, scheme, url, q.options.Logger)
	}
	player, err := dial(url, q.options.Logger)
	if err != nil {
		return nil, err
	}
	if q.keys.interval = playerKeyInterval; scheme == "rtp" {
		return newRTP(q.ctx, player.writeRTP, player.Close)
	}
	q.sound = true
	return &broadcast{transportStream: transportStream{out: tsDatagrams{player, q.ctx, newPacer()}}}, nil
}
