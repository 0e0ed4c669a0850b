package transport

import (
	"iter"
	"slices"
	"time"

	"tightrope/internal/session/sliding"
	"tightrope/proto"
	"tightrope/sender/internal/job"
)

const (
	// longestSpan is the most frames that parity covers. More gains little, and each delays the picture.
	longestSpan = 5
	// spanMargin is how long before the deadline the last of a frame's parity should have cleared the path.
	spanMargin = 5 * time.Millisecond
	// heavyLoss leaves few frames without a loss.
	heavyLoss = 0.1
)

// cover is a block's part in the parity that slides over several frames.
type cover struct {
	// coverable says that such parity can cover it. Before and after are the coverable blocks sent next to it.
	coverable     bool
	before, after *block
	// owed is how many more parity packets its plan counts on, with the frames captured up to until.
	owed  int
	until time.Duration
	// trailer is the parity that followed it, and oldest the first frame which that covers.
	trailer *block
	oldest  int64
}

// span is how many frames' parity can mend the next frame, which would clear its path with this much to spare.
func (t *Transport) span(p *path, spare, now time.Duration) int {
	if !t.takesSliding || t.config.Delegated || t.config.Menu.NoSliding || t.wired(p, now).Loss < lossy {
		return 1
	}
	most := longestSpan
	if t.menu.resending && p.loss.Share() > heavyLoss {
		// Most frames would be resent before the fate of their later parity was known, and so pay twice.
		most = 2
	}
	spare -= p.control.Swell(now) + 2*p.control.Jitter() + spanMargin
	return min(1+int(max(spare, 0)/t.interval), most)
}

// backward yields the block and the open ones before it, up to so many in all.
func (b *block) backward(most int) iter.Seq[*block] {
	return func(yield func(*block) bool) {
		for c := b; c != nil && !c.closed && most > 0 && yield(c); c = c.before {
			most--
		}
	}
}

// slide joins a new block to the window, and returns the parity that is due after it, or nil. Each frame's
// is spread over its span, and serves the other frames there too.
func (t *Transport) slide(b *block, coded job.Block) *block {
	fits := min(b.longest, coded.Payload)+sliding.Header(longestSpan) <= t.config.MTU-proto.MaxHeader
	if b.coverable = fits && t.takesSliding && !b.key && !b.striped && !t.config.Delegated; !b.coverable {
		return nil
	}
	if b.until = b.captured; coded.Span > 1 {
		b.owed, b.until = len(coded.Parity), b.captured+time.Duration(coded.Span-1)*t.interval+t.interval/2
		if b.frame%payloadInterval == 1 {
			t.payload = coded.Payload
		}
	}
	if len(t.open) > 0 {
		last := t.open[len(t.open)-1]
		if last.coverable && last.frame == b.frame-1-int64(b.skipped) && t.timestamp(b.captured)-t.timestamp(last.captured) <= sliding.MostTicks {
			b.before, last.after = last, b
		}
	}
	// The window reaches back to the oldest frame that it can still help.
	reached, frames, packets, due := 0, 0, 0, 0
	for c := range b.backward(longestSpan) {
		if reached, packets = reached+1, packets+c.count; c.until >= b.captured && packets <= sliding.MostPackets {
			frames, due = reached, max(due, c.owed/(1+int((c.until-b.captured)/t.interval)))
		}
	}
	if due > 0 {
		t.trail(b, frames, min(due, sliding.MostParity))
	}
	return b.trailer
}

// trail makes parity over the last so many frames.
func (t *Transport) trail(b *block, frames, count int) {
	var window []sliding.Frame
	for c := range b.backward(frames) {
		c.owed, b.oldest = max(c.owed-count, 0), c.frame
		window = append(window, sliding.Frame{
			Number: int64(t.wire(c.frame)), Timestamp: t.timestamp(c.captured),
			Count: uint8(c.count), SliceRows: uint8(c.sliceRows), Skipped: c.skipped, Payloads: c.payloads,
		})
	}
	slices.Reverse(window)
	b.trailer = &block{header: b.header, follows: b, packets: slices.Repeat([]packet{{slice: -1}}, count)}
	for index := range count {
		b.trailer.payloads = append(b.trailer.payloads, sliding.Parity(window, index))
	}
}

// state returns how many more packets must arrive to make a block whole, and how many still may. With sliding
// parity they are those of the run of frames that gives it the best chance. Losses queue for such parity: what
// one frame's leaves unmended waits for the next's.
func (b *block) state() (short, flying int) {
	if short, flying = b.ownState(); short == 0 {
		return short, flying
	}
	first := b
	for c := range b.backward(2 * longestSpan) {
		first = c
	}
	// Waiting is the length of that queue, and least its length if all in flight arrive, as it has been since stuck.
	waiting, least, stuck := 0, 0, first.frame
	for c := first; c != nil && (c.trailer == nil || c.oldest <= b.frame); c = c.after {
		if least > 0 && c.trailer != nil && c.oldest > stuck {
			if c.frame > b.frame {
				break
			}
			// That loss has left the window, and spoils no more of it.
			waiting, least = 0, 0
		}
		if least <= 0 {
			stuck = c.frame
		}
		missing, coming := c.ownState()
		if waiting, least = waiting+missing, max(least, 0)+max(missing-coming, 0); c.trailer == nil {
			continue
		}
		_, coming = c.trailer.ownState()
		waiting, least = max(waiting-c.trailer.arrived, 0), least-c.trailer.arrived-coming
		if c.frame >= b.frame && waiting == 0 {
			return 0, 0
		} else if c.frame >= b.frame && least < short-flying {
			short, flying = waiting, waiting-least
		}
	}
	return short, flying
}

// lastDue is when we should have heard of every packet that can mend a block.
func (b *block) lastDue() time.Duration {
	due := b.due
	for c := b; c != nil && c.captured <= b.until; c = c.after {
		if c.trailer != nil {
			due = max(due, c.trailer.due)
		}
	}
	return due
}
