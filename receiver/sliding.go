package receiver

import (
	"slices"
	"time"

	"tightrope/internal/session/sliding"
	"tightrope/proto"
)

// slidingReach is how many frame numbers ahead of the next one parity is looked for.
const slidingReach = 4 * sliding.MostFrames

// storeSliding keeps parity that spans frames. It tells of each of them, so that one can be rebuilt of which
// nothing came.
func (s *stream) storeSliding(p *proto.Packet, number int64, captured, now time.Duration) {
	window := sliding.Window(sliding.Frame{Number: number, Timestamp: p.Timestamp, Count: p.Count, SliceRows: p.SliceRows, Skipped: p.Skipped}, p.Payload)
	var last *frame
	for _, told := range window {
		if told.Number < s.next {
			continue
		}
		header := proto.Packet{Skipped: told.Skipped, Epoch: p.Epoch, Count: told.Count, SliceRows: told.SliceRows}
		if last = s.frameFor(&header, told.Number, captured-duration(int64(p.Timestamp-told.Timestamp)), now); last == nil {
			return
		}
		if !last.omitted {
			last.blocks[0].announce(&header)
		}
	}
	index := int(p.Index)
	if last == nil || index >= sliding.MostParity {
		return
	}
	if last.sliding = append(last.sliding, make([][]byte, max(index+1-len(last.sliding), 0))...); last.sliding[index] == nil {
		last.sliding[index] = slices.Clone(p.Payload)
		last.bytes, s.bytes = last.bytes+len(p.Payload), s.bytes+len(p.Payload)
		s.slidingUntil = max(s.slidingUntil, number)
	}
}

// rebuild adds to the waiting frames the packets that sliding parity now determines.
func (s *stream) rebuild() {
	if s.solved || s.slidingUntil < s.next {
		return
	}
	s.solved = true
	held := slices.Clone(s.past)
	for number := s.next; number <= min(s.slidingUntil, s.next+slidingReach); number++ {
		held = append(held, s.frames[number])
	}
	held = slices.DeleteFunc(held, func(f *frame) bool { return f == nil || f.blocks[0].count == 0 || f.blocks[0].striped })
	frames, released := make([]sliding.Frame, len(held)), 0
	for i, f := range held {
		b := &f.blocks[0]
		frames[i] = sliding.Frame{Number: f.number, Count: uint8(b.count), Skipped: uint8(f.skipped), Payloads: b.list(), Sliding: f.sliding}
		if s.frames[f.number] != f {
			released++
		}
	}
	err := sliding.Rebuild(frames, released, func(p sliding.Packet, payload []byte) {
		if f := held[p.Frame]; f.blocks[0].put(p.Index, payload, arrival{fate: FateRebuilt}) {
			f.bytes, s.bytes = f.bytes+len(payload), s.bytes+len(payload)
			s.stats.Rebuilt++
		}
	})
	if err != nil {
		// It would otherwise be worked through again with every packet.
		for _, f := range held {
			f.sliding = nil
		}
	}
}
