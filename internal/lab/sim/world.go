// Package sim runs the real sender, path and receiver in virtual time.
package sim

import (
	"errors"
	"image"
	"math"
	"slices"
	"time"

	"tightrope/netem"
	"tightrope/receiver"
	"tightrope/sender"
)

const never = time.Duration(math.MaxInt64)

// World is some streams and the paths that they share.
type World struct {
	Now     time.Duration
	Paths   []*netem.Path
	Streams []*Stream
	// OnOther, if set, gets the packets of flows that are not streams, such as cross traffic.
	OnOther func(netem.Packet)
}

// Stream is a sender and a receiver. Either may be nil while that end is down, or be replaced.
type Stream struct {
	Sender   *sender.Sender
	Receiver *receiver.Receiver
	// Paths has the index in World.Paths of each of the sender's paths.
	Paths []int

	// Picture returns a source frame, or nil to end the stream. The next is captured at NextCapture.
	Picture     func(frame int) *image.YCbCr
	Frame       int
	NextCapture time.Duration
	Interval    time.Duration
	// Encoding is how long a picture takes from capture to its first packet.
	Encoding time.Duration

	// Sound, if set, returns the sound card's next samples and how long they took by the world's clock.
	// They start at NextSound.
	Sound     func() (samples []int16, took time.Duration)
	NextSound time.Duration
	// OnSound, if set, hears each block as it leaves the receiver.
	OnSound func(sound *receiver.Sound, now time.Duration)

	// OnData, if set, takes each datagram of data as it leaves the receiver, or the sender on the way back.
	OnData func(data []byte, way netem.Direction, now time.Duration)

	// ReceiverClock, if set, turns the world's time into the receiver's. It must rise, by about a
	// second a second.
	ReceiverClock func(time.Duration) time.Duration
	// Forward, if set, sees each packet as it leaves the sender, and returns whether to put it on
	// its path. Backward does the same for feedback.
	Forward  func(packet sender.Packet, now time.Duration) bool
	Backward func(feedback receiver.Feedback, now time.Duration) bool
	// OnFrame sees each picture as it leaves the receiver.
	OnFrame func(frame *receiver.Frame, now time.Duration)

	ended bool
	luck  *luck
	// recording is the samples being taken, which are ready at recorded.
	recording []int16
	recorded  time.Duration
}

var errStuck = errors.New("the simulation makes no progress")

// Run advances to the given time.
func (w *World) Run(until time.Duration) error {
	// Many things can fall on one instant, but not without end.
	const mostRounds = 10_000
	for rounds := 0; ; rounds++ {
		if err := w.step(); err != nil {
			return err
		}
		next := w.deadline()
		switch {
		case next > until:
			w.Now = until
			return nil
		case next > w.Now:
			w.Now, rounds = next, 0
		case rounds > mostRounds:
			return errStuck
		}
	}
}

// Close frees the ends of every stream.
func (w *World) Close() {
	for _, s := range w.Streams {
		if s.Sender != nil {
			s.Sender.Close()
		}
		if s.Receiver != nil {
			s.Receiver.Close()
		}
	}
}

func (w *World) step() error {
	for index, path := range w.Paths {
		for packet, ok := path.Poll(w.Now); ok; packet, ok = path.Poll(w.Now) {
			if packet.Flow < uint64(len(w.Streams)) {
				w.Streams[packet.Flow].Deliver(packet, index, w.Now)
			} else if w.OnOther != nil {
				w.OnOther(packet)
			}
		}
	}
	for flow, s := range w.Streams {
		if err := errors.Join(s.capture(w.Now), s.record(w.Now)); err != nil {
			return err
		}
		s.transmit(w, uint64(flow))
	}
	return nil
}

func (w *World) deadline() time.Duration {
	next := never
	for _, path := range w.Paths {
		next = min(next, path.Deadline())
	}
	for _, s := range w.Streams {
		if s.Sender != nil {
			next = min(next, s.Sender.Deadline())
		}
		if !s.ended {
			next = min(next, s.NextCapture+s.Encoding)
		}
		if !s.ended && s.Sound != nil {
			next = min(next, s.recorded)
		}
		if s.Receiver != nil {
			if due := s.Receiver.Deadline(); due != never {
				next = min(next, w.Now+due-s.local(w.Now))
			}
		}
	}
	return next
}

func (s *Stream) local(now time.Duration) time.Duration {
	if s.ReceiverClock == nil {
		return now
	}
	return s.ReceiverClock(now)
}

// Deliver hands a packet from one of the world's paths to the end that it is for.
func (s *Stream) Deliver(packet netem.Packet, path int, now time.Duration) {
	switch {
	case packet.Direction == netem.Forward && s.Receiver != nil:
		s.Receiver.Receive(packet.Data, s.local(now))
		s.takeData(s.Receiver.NextData, packet.Direction, s.local(now), now)
	case packet.Direction == netem.Reverse && s.Sender != nil:
		s.Sender.Feedback(slices.Index(s.Paths, path), packet.Data, now)
		s.takeData(s.Sender.NextData, packet.Direction, now, now)
	}
}

func (s *Stream) takeData(next func(time.Duration) ([]byte, bool), way netem.Direction, local, now time.Duration) {
	for s.OnData != nil {
		data, ok := next(local)
		if !ok {
			return
		}
		s.OnData(data, way, now)
	}
}

func (s *Stream) capture(now time.Duration) error {
	if s.ended || now < s.NextCapture+s.Encoding {
		return nil
	}
	captured, img := s.NextCapture, s.Picture(s.Frame)
	s.Frame, s.NextCapture, s.ended = s.Frame+1, s.NextCapture+s.Interval, img == nil
	switch {
	case s.Sender == nil:
		return nil
	case s.ended:
		s.Sender.End(now)
		return nil
	}
	return s.Sender.Encode(img, captured, now)
}

func (s *Stream) record(now time.Duration) (err error) {
	if s.ended || s.Sound == nil || now < s.recorded {
		return nil
	}
	if s.recording != nil {
		if s.Sender != nil {
			err = s.Sender.EncodeSound(s.recording, s.NextSound, now)
		}
		s.NextSound = s.recorded
	}
	var took time.Duration
	s.recording, took = s.Sound()
	s.recorded = s.NextSound + took
	return err
}

func (s *Stream) transmit(w *World, flow uint64) {
	for s.Sender != nil {
		packet, ok := s.Sender.Poll(w.Now)
		if !ok {
			break
		}
		if s.Forward == nil || s.Forward(packet, w.Now) {
			w.Paths[s.Paths[packet.Path]].Send(netem.Packet{DSCP: packet.DSCP, Flow: flow, Luck: s.luck.of(packet.Data), Data: packet.Data}, w.Now)
		}
	}
	if s.Receiver == nil {
		return
	}
	local := s.local(w.Now)
	for frame, ok := s.Receiver.Next(local); ok; frame, ok = s.Receiver.Next(local) {
		if s.OnFrame != nil {
			s.OnFrame(frame, w.Now)
		}
	}
	for s.OnSound != nil {
		sound, ok := s.Receiver.NextSound(local)
		if !ok {
			break
		}
		s.OnSound(sound, w.Now)
	}
	for feedback, ok := s.Receiver.Poll(local); ok; feedback, ok = s.Receiver.Poll(local) {
		if s.Backward == nil || s.Backward(feedback, w.Now) {
			w.Paths[s.Paths[feedback.Path]].Send(netem.Packet{Direction: netem.Reverse, Flow: flow, Data: feedback.Data}, w.Now)
		}
	}
}
