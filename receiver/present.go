package receiver

import (
	"image"
	"slices"
	"time"

	"tightrope/internal/session/playout"
	"tightrope/internal/video/codec"
)

// mostDecoded bounds the bytes of pictures that wait for their time: half a second at 720p. Later
// frames wait undecoded, and their verdicts with them.
const mostDecoded = 20 << 20

// lineup holds the decoded pictures that are not yet due, oldest first.
type lineup struct {
	waiting []*decoded
	// shown is the last one out, whose memory is still the caller's, and spare those before.
	shown *decoded
	spare []*decoded
}

type decoded struct {
	Frame
	// pixels is the picture's size and, if it was decoded, its planes. Those are the decoder's, which hold
	// keeps, or the enhancer's, which it never reuses.
	pixels image.YCbCr
	hold   codec.Hold
	stream *stream
	// captured is on the stream's clock. However that leaps, the picture leaves by latest, on ours.
	captured, latest time.Duration
}

func (d *decoded) due() time.Duration { return min(d.stream.clock.Due(d.captured), d.latest) }

// add keeps the output's frame.
func (l *lineup) add(o *output, s *stream, captured, now time.Duration) {
	// Not as soon as they are out: a call into C wakes the runtime's monitor thread, and now it is awake.
	for _, d := range l.spare {
		d.hold.Release()
	}
	var d *decoded
	if last := len(l.spare) - 1; last >= 0 {
		d, l.spare = l.spare[last], l.spare[:last]
	} else {
		d = &decoded{}
	}
	h264, bands := append(d.H264[:0], o.frame.H264...), append(d.Slices[:0], o.frame.Slices...)
	d.Frame, d.pixels = o.frame, o.visible
	d.H264, d.Slices = h264, bands
	if d.Image != nil {
		d.Image, d.hold = &d.pixels, o.decoder.Hold()
	}
	d.stream, d.captured, d.latest = s, captured, now+s.info.Hold
	l.waiting = append(l.waiting, d)
}

func (l *lineup) close() {
	for _, d := range slices.Concat(l.waiting, l.spare, []*decoded{l.shown}) {
		if d != nil {
			d.hold.Release()
		}
	}
	*l = lineup{}
}

func (l *lineup) due() time.Duration {
	if len(l.waiting) == 0 {
		return never
	}
	return l.waiting[0].due()
}

func (l *lineup) pop() *decoded {
	if l.shown != nil {
		l.spare = append(l.spare, l.shown)
	}
	l.shown = l.waiting[0]
	l.waiting = slices.Delete(l.waiting, 0, 1)
	return l.shown
}

// admits says that there is room for another picture, and time to decode it before the next is due.
func (l *lineup) admits(now time.Duration) bool {
	if len(l.waiting) == 0 {
		return true
	}
	next := l.waiting[0]
	size := next.pixels.Rect.Size()
	decoding := min(playout.Decoding(size.X, size.Y)/2, next.Format.Interval()/3)
	return len(l.waiting) < min(mostDecoded/(size.X*size.Y*3/2), mostFrames) && next.due()-now > decoding
}

// nextEven is Next on the presentation clock. It decodes one frame at most, so that the caller reads its
// clock again before another can hold up a picture that is due.
func (r *Receiver) nextEven(now time.Duration) (*Frame, bool) {
	s := r.stream
	if s.wake = never; r.lineup.due() > now && r.lineup.admits(now) {
		if frame, due, ok := r.decode(now); ok {
			// A key frame is late by its size, and a repeat is known of only with the next packet.
			if due.frame != nil && !due.omitted && !frame.Key {
				s.clock.Tick(due.captured, now-due.captured, s.expected())
			}
			s.limitClock()
			r.lineup.add(r.output, s, due.captured, now)
			s.wake = now
		}
	}
	if r.lineup.due() > now {
		return nil, false
	}
	d := r.lineup.pop()
	s.wake = now
	r.count(&d.Frame, d.pixels.Rect.Size(), d.stream.latency(d.captured, now))
	return &d.Frame, true
}

func (s *stream) limitClock() {
	s.clock.Limit(s.budget - playout.Margin(s.info.Width, s.info.Height, s.info.Hold))
}

// expected is the delay that covers the repairs that the sender expects.
func (s *stream) expected() time.Duration { return s.budget - s.info.Hold + s.info.Repair }
