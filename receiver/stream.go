package receiver

import (
	"math"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/session/playout"
	"tightrope/proto"
)

// stream is what has been heard from one run of one sender.
type stream struct {
	id uint32
	// instance tells the sender that this is another receiver than before, with another clock.
	instance uint32
	// heard is when the last packet of a current frame came. Packets of past frames alone have come
	// since behindSince, the last of them at behindUntil.
	started, heard, behindSince, behindUntil time.Duration
	info                                     proto.Info
	stats                                    *Stats
	paths                                    [proto.MaxPaths]*path

	// newest is the highest frame number heard of, and ticks its timestamp, both unwrapped.
	newest, ticks int64
	newestAt      time.Duration
	// offset turns a capture time into the earliest local time that its packets could arrive.
	offset time.Duration
	// budget turns it into the latest that they are waited for.
	budget time.Duration
	// last is the final frame, once info.End says so.
	last    int64
	endedAt time.Duration
	ended   bool

	jitterBuffer
	clock    playout.Clock
	sound    soundtrack
	verdicts verdicts
	feedback proto.Feedback
}

const (
	// farAhead and farBehind bound the frame numbers that belong to the stream as we know it.
	farAhead, farBehind = 1024, 256
	// wrapTimeout is a silence after which counters may have wrapped unseen.
	wrapTimeout = 30 * time.Second
	// clockJump is a change in the sender's time that no latency or queue explains.
	clockJump = 15 * time.Second
	// assumedHold serves until the sender says.
	assumedHold = 100 * time.Millisecond
)

func newStream(first *proto.Packet, now time.Duration, stats *Stats) *stream {
	s := &stream{
		id: first.Stream, instance: first.Stream ^ uint32(now/time.Microsecond), started: now, heard: now, stats: stats,
		info:   proto.Info{Hold: assumedHold, Latency: assumedHold},
		newest: int64(first.Frame), ticks: int64(first.Timestamp), newestAt: now,
	}
	// The key frame may be among those just before the first that we hear of.
	s.sound.wake = never
	s.jitterBuffer = jitterBuffer{next: s.newest - farBehind, slidingUntil: math.MinInt64, frames: map[int64]*frame{}, wake: never}
	return s
}

func (s *stream) number(wrapped uint16) int64 {
	return s.newest + int64(int16(wrapped-uint16(s.newest)))
}

// resume carries on the frame numbers and the time of an old stream, if this is the same run of
// the same sender after a long silence: its clock has then moved about as far as ours.
func (s *stream) resume(old *stream, now time.Duration) bool {
	ticks, silent := old.unwrap(uint32(s.ticks)), now-old.newestAt
	moved := duration(ticks - old.ticks)
	if s.id != old.id || moved < 0 || moved > silent+old.info.Latency+patience {
		return false
	}
	number := old.newest + int64(uint16(s.newest-old.newest))
	s.next, s.newest, s.ticks = s.next+number-s.newest, number, ticks
	return true
}

func (s *stream) unwrap(timestamp uint32) int64 {
	return s.ticks + int64(int32(timestamp-uint32(s.ticks)))
}

func duration(ticks int64) time.Duration {
	return time.Duration(ticks/proto.ClockRate)*time.Second + time.Duration(ticks%proto.ClockRate)*time.Second/proto.ClockRate
}

// follows says whether a packet continues this stream. If for some time all that comes is of frames
// long past, it is we who are wrong, having followed a corrupt number.
func (s *stream) follows(p *proto.Packet, now time.Duration) bool {
	number := s.number(p.Frame)
	if number < s.next-1 {
		if s.heard >= s.behindUntil || now-s.behindUntil > silence {
			s.behindSince = now
		}
		if s.behindUntil = now; now-s.behindSince >= silence {
			return false
		}
	}
	return number <= s.newest+farAhead && number >= s.next-farBehind && now-s.heard < wrapTimeout
}

func (s *stream) receive(p *proto.Packet, size int, now time.Duration) (fresh bool) {
	if s.paths[p.Path] == nil {
		s.paths[p.Path] = newPath(int(p.Path))
	}
	path := s.paths[p.Path]
	path.longest = max(path.longest, size)
	leads := s.number(p.Frame) > s.newest
	gap := now - path.heard
	fresh, duplicate := path.record(p, leads, now, s.stats)
	if duplicate {
		return false
	}
	number, ticks := s.number(p.Frame), s.unwrap(p.Timestamp)
	if number >= s.next-1 {
		s.heard = now
	}
	if number > s.newest {
		s.newest, s.ticks, s.newestAt = number, ticks, now
		// A frame after the last shows that the end was none.
		s.info.End, s.ended = false, false
	}
	captured := duration(ticks)
	if p.Age < proto.UnknownAge {
		offset := now - captured - p.Age
		if (offset - path.offset.Value()).Abs() > clockJump {
			path.offset.Reset()
		}
		path.offset.Add(offset, now)
	}
	// A key frame needs the info on its packets, even if all of them were overtaken.
	informs := p.HasInfo && (fresh || s.info.Width == 0)
	if informs {
		s.note(p.Info, number, now)
	}
	// Hold is for the path that brought it, and so must the offset be.
	if informs || s.info.Width == 0 {
		s.offset = path.offset.Value()
		s.budget = s.offset + s.info.Hold
	}
	if informs && p.Info.Timed {
		// The sender knows more than our offset does: it can tell a queue from the route. Its word is for our
		// clock, so just after we have restarted it may be for another.
		const period, trusted = 8 << 16, time.Second
		later := time.Duration((p.Info.Due-wireClock(captured+s.budget)+period/2)%period)*time.Second>>16 - 4*time.Second
		if later.Abs() < trusted && now-s.started > p.Info.Latency {
			s.budget += later
		}
	}
	if p.HasInfo {
		path.allowance = media.Bitrate(p.Info.FeedbackRate)
	}
	if p.Kind == proto.Heartbeat {
		s.storeSound(p.Payload, now)
	}
	if number >= s.next {
		s.store(p, number, captured, now)
	}
	// With several paths, the rest of a frame may have taken another.
	if p.Kind == proto.Media && fresh && s.info.Repair > 0 && p.Path == 0 && s.paths[1] == nil {
		path.expect(p, gap, now)
	}
	if s.revealsLoss(p, number, leads) {
		path.hurry(now)
	}
	return fresh
}

// revealsLoss says that a packet comes after a frame that is not whole, with no gap in its own lane to show that.
func (s *stream) revealsLoss(p *proto.Packet, number int64, leads bool) bool {
	// A heartbeat asks after a frame's tail, unless it is there to carry something.
	if probe := p.Kind == proto.Heartbeat && (len(p.Payload) == 0 || p.Payload[0] == 0); !probe {
		if number--; !leads {
			return false
		}
	}
	f := s.frames[number]
	return f != nil && !f.whole()
}

func (s *stream) note(info proto.Info, number int64, now time.Duration) {
	if info.End && !s.info.End {
		s.last, s.endedAt = number, now
	}
	info.End = info.End || s.info.End
	s.info = info
	s.verdicts.acknowledge(s.number(info.Awaited))
}

// latency adds the sender's idea of the path's delay to the time since a frame could first arrive.
func (s *stream) latency(captured, now time.Duration) time.Duration {
	return max(0, now-captured-s.budget+s.info.Latency)
}

// report returns the feedback for a path that is due one.
func (s *stream) report(now time.Duration) (*proto.Feedback, bool) {
	for index, path := range s.paths {
		if path != nil && path.missedAt <= now {
			path.missedAt = never
			path.hurry(now)
		}
		if path == nil || path.reportAt > now {
			continue
		}
		f := &s.feedback
		*f = proto.Feedback{
			Receiver: s.instance, Stream: s.id, Path: uint8(index), Arrivals: f.Arrivals,
			WantKey: s.blocked, Ended: s.ended, IndependentSlices: true, TakesSliding: true,
		}
		f.FirstVerdict, f.Verdicts = s.verdicts.unacknowledged()
		path.report(f, now)
		return f, true
	}
	return nil, false
}

// A path that has brought nothing for shortIdle may have died, and until longIdle the reports say so.
const shortIdle, longIdle = 25 * time.Millisecond, 120 * time.Millisecond

// shortcut returns a live path by which a report on another would reach the sender sooner, or nil.
// Only news of a loss or of an idle path is worth it.
func (s *stream) shortcut(index, bytes int, now time.Duration) (best *path) {
	from := s.paths[index]
	urgent, idle := from.urgent, now-from.heard
	from.urgent = false
	// A smaller gain is not worth a packet.
	least := from.offset.Value() - reportDelay/2
	if idle > shortIdle {
		// The way back may have died too, and then any other will do.
		urgent, least = true, never
	}
	for _, p := range s.paths {
		if urgent && p != nil && p != from && now-p.heard < longIdle && bytes <= p.longest && p.offset.Value() < least {
			best, least = p, p.offset.Value()
		}
	}
	if best != nil && idle < longIdle {
		from.reportAt = min(from.reportAt, max(now+repeatDelay, from.urgentAt))
	}
	return best
}

func (s *stream) reportDue() time.Duration {
	due := never
	for _, path := range s.paths {
		if path != nil {
			due = min(due, path.reportAt, path.missedAt)
		}
	}
	return due
}

// hurry sends feedback now, on the paths that are alive.
func (s *stream) hurry(now time.Duration) {
	for _, path := range s.paths {
		if path != nil && now-path.heard < silence {
			path.hurry(now)
		}
	}
}
