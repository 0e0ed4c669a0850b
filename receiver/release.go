package receiver

import (
	"math"
	"slices"
	"time"

	"tightrope/internal/session/playout"
	"tightrope/internal/session/sliding"
	"tightrope/internal/video/h264"
	"tightrope/proto"
)

const (
	patience = playout.Patience
	// mostRepeats bounds the copies of the last picture that stand in for an outage. It exceeds the
	// reference buffer, so that more would change nothing for the decoder.
	mostRepeats = 60
	// Past either limit, frames are released before their time. They hold the longest latency at
	// 100 frames a second, and two seconds at the highest rate.
	mostFrames = 1024
	mostBytes  = 16 << 20
	// spareFrames is how many frames' memory is kept for reuse, each of up to spareBytes: a full block
	// at the usual MTU.
	spareFrames, spareBytes = 16, 512 << 10
)

// jitterBuffer holds each frame until it is whole or overdue.
type jitterBuffer struct {
	frames map[int64]*frame
	bytes  int
	spare  []*frame
	// past is the last frames to have left, whose packets sliding parity may need. The newest frame that such
	// parity has followed is slidingUntil, and solved says that it has yielded all that it can.
	past         []*frame
	slidingUntil int64
	solved       bool
	// next is the first frame not yet released.
	next int64
	// synced says that the decoder holds the key frame of epoch.
	synced bool
	epoch  uint8
	// blocked says that there are frames that we cannot decode for want of a key frame.
	blocked bool
	// wake is when take may next return a frame with no new packet.
	wake time.Duration
	// interval and rows describe the stream.
	interval time.Duration
	rows     int
}

// release is a picture to put out. With no frame, it repeats the last.
type release struct {
	number int64
	// captured is on the sender's clock, and at on ours.
	captured, at time.Duration
	frame        *frame
	omitted      bool
}

func (s *stream) store(p *proto.Packet, number int64, captured, now time.Duration) {
	if s.solved = false; p.Kind == proto.Sliding {
		s.storeSliding(p, number, captured, now)
	} else if f := s.frameFor(p, number, captured, now); f != nil && f.add(p) {
		s.bytes += len(p.Payload)
		if p.Kind == proto.Resent {
			s.stats.Resent++
		}
	}
}

// frameFor returns the frame that a packet tells of, or nil if there is no room.
func (s *stream) frameFor(p *proto.Packet, number int64, captured, now time.Duration) *frame {
	if len(s.frames) > 2*mostFrames || s.bytes > 2*mostBytes {
		return nil
	}
	f := s.frames[number]
	if f == nil {
		if last := len(s.spare) - 1; last >= 0 {
			f, s.spare = s.spare[last], s.spare[:last]
		} else {
			f = &frame{}
		}
		f.reset(p, number, captured, now)
		s.frames[number] = f
	}
	return f
}

func (s *stream) discard(f *frame) {
	delete(s.frames, f.number)
	s.bytes, s.solved = s.bytes-f.bytes, false
	if !f.omitted && f.reserved() <= spareBytes {
		if s.past = append(s.past, f); len(s.past) < sliding.MostFrames {
			return
		}
		f = s.past[0]
		s.past = slices.Delete(s.past, 0, 1)
	}
	if len(s.spare) < spareFrames && f.reserved() <= spareBytes {
		s.spare = append(s.spare, f)
	}
}

// earliest returns the lowest-numbered frame that passes the test, or nil.
func (s *stream) earliest(test func(*frame) bool) *frame {
	if f := s.frames[s.next]; f != nil && test(f) {
		return f
	}
	var first *frame
	for _, f := range s.frames {
		if test(f) && (first == nil || f.number < first.number) {
			first = f
		}
	}
	return first
}

func (s *stream) overfull() bool { return len(s.frames) > mostFrames || s.bytes > mostBytes }

// take returns the next picture if it is whole or due. The caller must settle it.
// canRepeat says that there is a last picture to repeat.
func (s *stream) take(now time.Duration, canRepeat bool) (release, bool) {
	s.wake = never
	f := s.earliest(func(*frame) bool { return true })
	if f == nil {
		s.checkEnd(now)
		return release{}, false
	}
	decodable := s.synced && (f.epoch == s.epoch && !f.key || f.key && f.number > s.next)
	if !decodable {
		if f = s.findKey(now); f == nil {
			s.checkEnd(now)
			return release{}, false
		}
		if !canRepeat {
			s.next = f.number
		}
	}
	s.blocked = false
	due := release{number: s.next, at: now, captured: f.captured - time.Duration(f.number-s.next)*s.interval}
	if !f.whole() {
		s.rebuild()
	}
	complete := f.whole()
	if f.number == s.next {
		due.frame, due.omitted = f, f.omitted
	} else {
		due.omitted = s.next >= f.number-f.skipped
		complete = due.omitted
	}
	deadline := due.captured + s.budget
	if s.newest == s.next {
		deadline += patience
	} else if due.frame == nil || f.blocks[0].allOrNothing(s.rows) || s.info.Repair > 0 && !s.info.Layered {
		deadline += playout.Grace(s.interval)
	}
	// A sender's clock that leaps ahead must not hold the picture for ever.
	deadline = min(deadline, f.seen+s.info.Hold+patience)
	if decodable && !complete && now < deadline && !s.overfull() {
		s.wake = deadline
		return release{}, false
	}
	if excess := f.number - s.next - mostRepeats; excess > 0 && (!decodable || s.overdue(f, now)) {
		s.verdicts.add(s.next, int(excess), math.MaxUint64)
		s.next += excess
		return s.take(now, canRepeat)
	}
	return due, true
}

// overdue says that the frames more than mostRepeats before f are all past their deadlines.
func (s *stream) overdue(f *frame, now time.Duration) bool {
	return now >= f.captured-mostRepeats*s.interval+s.budget
}

// findKey returns the first whole key frame, having dropped all before it. While there is none it
// keeps only the frames that one could still make useful.
func (s *stream) findKey(now time.Duration) *frame {
	key := s.earliest(func(f *frame) bool { return f.key && !f.omitted && f.blocks[0].whole() })
	for _, f := range s.frames {
		stale := now-f.seen > s.info.Hold+2*patience || s.overfull()
		if key != nil && f.number < key.number || key == nil && stale {
			s.discard(f)
		}
	}
	if key == nil {
		s.blocked = true
		s.next = max(s.next, s.newest-mostFrames)
	} else {
		s.synced = false
	}
	return key
}

// settle records what became of a release.
func (s *stream) settle(due release, concealed h264.SliceSet, decoded bool, now time.Duration) {
	if due.frame != nil {
		if due.frame.key {
			s.synced, s.epoch = true, due.frame.epoch
		}
		s.discard(due.frame)
	}
	if !decoded {
		s.synced, s.blocked, concealed = false, true, math.MaxUint64
	}
	s.verdicts.add(due.number, 1, uint64(concealed))
	s.next = due.number + 1
	if concealed != 0 && !due.omitted {
		s.hurry(now)
	}
}

// checkEnd ends the stream once its last frame is out, or out of reach.
func (s *stream) checkEnd(now time.Duration) {
	if !s.info.End || s.ended {
		return
	}
	if s.wake = s.endedAt + patience; s.next > s.last || now >= s.wake {
		s.ended, s.wake = true, never
		s.hurry(now)
	}
}
