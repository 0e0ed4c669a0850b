// Package receiver turns Tightrope packets into repaired pictures, and reports back.
//
// Run does so on a UDP socket. Receiver is the state machine under it, with no socket, goroutine or
// clock of its own: times are durations since any fixed origin.
package receiver

import (
	"cmp"
	"errors"
	"image"
	"log/slog"
	"math"
	"slices"
	"time"

	"tightrope/internal/session/datagram"
	"tightrope/proto"
)

// Config is a receiver's settings. The zero value works.
type Config struct {
	// Logger is silent if nil.
	Logger *slog.Logger
	// Even lets pictures and sound out at the spacing at which they were captured, at the least delay
	// that covers the repairs to be expected. Otherwise each leaves as soon as it is whole.
	Even bool
	// Data carries datagrams both ways beside the stream. Listen then wants a passphrase, or a loopback address.
	Data bool
	// SkipDecoding is for a caller that takes only Frame.H264: Frame.Image may then be nil. Slices are
	// then checked only as far as their headers.
	SkipDecoding bool
}

// Feedback is a datagram for the sender. Its data is valid until the next Poll.
type Feedback struct {
	Path int
	Data []byte
}

// Stats are totals since New, and the state of the stream.
type Stats struct {
	// Frames counts pictures out, and Damaged those with a concealed slice.
	Frames, Damaged int64
	// Packets and Bytes are what arrived. Lost counts sequence numbers that have not.
	Packets, Bytes, Lost int64
	// Rebuilt counts packets made from parity, and Resent retransmissions that filled a gap.
	Rebuilt, Resent int64
	// Rejected counts datagrams that were malformed, or from a second sender.
	Rejected int64
	// Latency runs from the last picture's capture to its release. It takes the path to be as long
	// one way as the other.
	Latency time.Duration
	// Width and Height are those being coded.
	Width, Height int
	Connected     bool
	// SoundBlocks counts the blocks of 20 ms out, and ConcealedSound those that were made up.
	SoundBlocks, ConcealedSound int64
	// These count datagrams of data. An unconfirmed one was sent, and may or may not have arrived.
	DataSent, DataReceived, DataRefused, DataUnconfirmed int64
}

const never = time.Duration(math.MaxInt64)

// silence is how long a stream may go unheard before another can take its place. A live sender is
// heard at least ten times a second.
const silence = 500 * time.Millisecond

// Receiver is for one goroutine.
type Receiver struct {
	log    *slog.Logger
	codec  proto.Codec
	stream *stream
	output *output
	stats  Stats
	even   bool
	lineup lineup
	// sound is the last block out; listening says that the caller takes sound at all.
	sound       Sound
	listening   bool
	data        datagram.End
	carriesData bool
	// datagram is the last feedback written.
	datagram []byte

	// shortcut, if set, is a path that the last report is to take too.
	shortcut *path

	wantKey, wantBaseline bool
	warned                map[error]bool
}

// New returns a receiver, which must be closed.
func New(config Config) (*Receiver, error) {
	r := &Receiver{log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), even: config.Even, carriesData: config.Data, warned: map[error]bool{}}
	var err error
	r.output, err = newOutput(&r.stats, config.SkipDecoding)
	return r, err
}

// Close frees the decoders.
func (r *Receiver) Close() {
	r.lineup.close()
	r.output.close()
}

var (
	errSecondSender = errors.New("ignoring a second sender while the stream is live")
	errStray        = errors.New("ignoring packets that are far out of the stream's order")
)

// Receive takes a datagram. If fresh, it is the live stream's newest on its path, and its source
// address is where that path's feedback goes.
func (r *Receiver) Receive(datagram []byte, now time.Duration) (path int, fresh bool) {
	packet, err := r.codec.Parse(datagram)
	if err == nil {
		err = r.admit(&packet, now)
	}
	if err != nil {
		r.stats.Rejected++
		r.warnOnce(err)
		return 0, false
	}
	r.stats.Packets++
	r.stats.Bytes += int64(len(datagram))
	r.stats.Connected = true
	if fresh = r.stream.receive(&packet, len(datagram), now); r.carriesData {
		r.receiveData(&packet, now)
	}
	return int(packet.Path), fresh
}

// admit starts a new stream if the packet calls for one and may.
func (r *Receiver) admit(p *proto.Packet, now time.Duration) error {
	s := r.stream
	if s != nil {
		same, live := p.Stream == s.id, now-s.heard < silence
		switch {
		case same && s.follows(p, now):
			return nil
		case same && live:
			return errStray
		case live && !s.ended:
			return errSecondSender
		}
	}
	r.stream = newStream(p, now, &r.stats)
	r.output.interrupt(s != nil && r.stream.resume(s, now))
	clear(r.warned)
	return nil
}

func (r *Receiver) warnOnce(err error) {
	if !r.warned[err] {
		r.warned[err] = true
		r.log.Warn(err.Error())
	}
}

// Next returns the next picture that is whole or due. Call it until it reports false.
// The frame is valid until the next call.
func (r *Receiver) Next(now time.Duration) (*Frame, bool) {
	s := r.stream
	if s == nil {
		return nil, false
	}
	r.stats.Connected = now-s.heard < silence && !s.ended
	if r.even {
		return r.nextEven(now)
	}
	frame, due, ok := r.decode(now)
	if ok {
		r.count(frame, r.output.visible.Rect.Size(), s.latency(due.captured, now))
	}
	return frame, ok
}

// decode returns the next picture that is whole or overdue.
func (r *Receiver) decode(now time.Duration) (*Frame, release, bool) {
	for s := r.stream; ; {
		due, ok := s.take(now, r.output.intact)
		if !ok {
			return nil, due, false
		}
		frame, concealed, err := r.output.show(due, s.info)
		if err == nil && s.info.Layered {
			concealed, err = r.output.enhance(due, concealed, r.wantKey, r.wantBaseline)
		}
		s.settle(due, concealed, err == nil, now)
		if err != nil {
			r.warnOnce(err)
			continue
		}
		s.interval, s.rows = frame.Format.Interval(), r.output.writer.Params.Rows()
		r.wantKey = r.wantKey && !frame.Key
		return frame, due, true
	}
}

func (r *Receiver) count(frame *Frame, size image.Point, latency time.Duration) {
	if r.stats.Frames++; slices.ContainsFunc(frame.Slices, func(s Slice) bool { return s.Fate == FateConcealed }) {
		r.stats.Damaged++
	}
	r.stats.Latency, r.stats.Width, r.stats.Height = latency, size.X, size.Y
}

// Poll returns feedback that is due. Call it after Next, until it reports false.
func (r *Receiver) Poll(now time.Duration) (Feedback, bool) {
	if r.stream == nil {
		return Feedback{}, false
	}
	if via := r.shortcut; via != nil {
		r.shortcut = nil
		return Feedback{via.index, r.datagram}, true
	}
	if payload, ok := r.data.Poll(now); ok {
		r.datagram = datagram.AppendRTCP(r.datagram[:0], r.stream.id, payload)
		return Feedback{r.stream.newestPath().index, r.datagram}, true
	}
	report, ok := r.stream.report(now)
	if !ok {
		return Feedback{}, false
	}
	report.WantSound, report.CanInherit = r.listening, r.stream.info.Layered
	// A layered stream is coded again here, so its viewers' wishes need not reach the sender.
	if !r.stream.info.Layered {
		report.WantKey, report.WantBaseline = report.WantKey || r.wantKey, r.wantBaseline
	}
	r.datagram = report.Append(r.datagram[:0], r.stream.paths[report.Path].longest)
	r.stream.paths[report.Path].charge(len(r.datagram), now)
	r.shortcut = r.stream.shortcut(int(report.Path), len(r.datagram), now)
	return Feedback{int(report.Path), r.datagram}, true
}

// Deadline is when to call Next and Poll if no datagram comes first, or math.MaxInt64.
func (r *Receiver) Deadline() time.Duration {
	if r.stream == nil {
		return never
	}
	deadline := min(r.stream.wake, r.stream.sound.wake, r.stream.reportDue(), r.lineup.due(), r.data.Deadline())
	if r.stats.Connected {
		deadline = min(deadline, r.stream.heard+silence)
	}
	return deadline
}

// RequestKey asks for a key frame, as a new viewer needs.
func (r *Receiver) RequestKey() { r.wantKey = true }

// RequestBaseline asks for Constrained Baseline from now on, for a viewer that plays nothing else.
func (r *Receiver) RequestBaseline() { r.wantBaseline = true }

// Ended says that the sender ended its stream, and that every frame is out.
func (r *Receiver) Ended() bool {
	s := r.stream
	return s != nil && s.ended && len(r.lineup.waiting) == 0 && (s.sound.drained() || s.sound.wake == never)
}

// Stats returns the totals.
func (r *Receiver) Stats() Stats {
	stats := r.stats
	stats.DataSent, stats.DataReceived, stats.DataRefused, stats.DataUnconfirmed = r.data.Sent, r.data.Received, r.data.Refused, r.data.Unconfirmed
	return stats
}
