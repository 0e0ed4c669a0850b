package netem

import (
	"cmp"
	"container/heap"
	"math"
	"time"

	"tightrope/xlayer"
)

const (
	// headerBytes is IPv4 and UDP. IPv6 is charged the same, so that results do not depend on it.
	headerBytes = 28
	// fullPacketBytes is the largest IP packet on Ethernet.
	fullPacketBytes = 1500
	// never is the deadline when nothing is pending.
	never time.Duration = math.MaxInt64
)

// link is one direction of a path: queues, one bottleneck that serves them, and the packets in flight.
type link struct {
	config Impairments
	medium xlayer.Medium
	random randomStreams
	chain  lossChain
	cursor traceCursor
	bucket tokenBucket
	stalls spells
	rival  rival
	pool   bufferPool

	// queues has one for each service class, served in strict priority. Other media use the first.
	queues []bufferQueue
	// crossing is on the bottleneck until crossed.
	crossing *buffer
	crossed  time.Duration
	// held and heldBytes count what is queued or crossing.
	held, heldBytes int
	flight          arrivalHeap
	// lastArrival is what later packets may not overtake.
	lastArrival time.Duration
	launched    uint64

	counts  Counts
	airtime time.Duration
	cost    xlayer.Cost
	options [256]OptionCounts
}

func newLink(seed uint64, direction Direction) *link {
	classes := len(xlayer.Medium{Kind: xlayer.DiffServ}.Tags())
	return &link{
		random: newRandomStreams(seed, direction), queues: make([]bufferQueue, classes), lastArrival: math.MinInt64,
		// These seeds leave out the direction, since a radio fades and stalls both ways at once.
		chain: lossChain{fades: newSpells(mix(mix(seed) + 1))}, stalls: newSpells(mix(mix(seed) - 1)),
	}
}

func (l *link) send(packet Packet, tag xlayer.Tag, fade xlayer.Decibels, now time.Duration) {
	l.advance(now)
	if l.config.Rival {
		l.rival.wake(now, l.config.RivalStart)
	}
	size := len(packet.Data) + headerBytes
	l.counts.Sent++
	l.counts.SentBytes += int64(size)
	if l.config.MTU > 0 && size > l.config.MTU {
		l.counts.Oversized++
		return
	}
	p := l.pool.copyOf(packet)
	if p == nil {
		l.counts.Overflowed++
		return
	}
	p.tag, p.fade = tag, fade
	l.enqueue(p, now)
}

func (l *link) enqueue(p *buffer, at time.Duration) {
	m := &l.config
	if m.Police && !l.bucket.police(m, p.size(), at) || m.QueueBytes > 0 && l.heldBytes+p.size() > m.QueueBytes {
		l.overflow(p, at)
		return
	}
	p.at = l.queueClock(at)
	l.hold(p, 1)
	l.queues[p.tag.Priority()].push(p)
	if l.crossing == nil {
		l.serve(at)
	}
}

// queueClock stands still during a stall, so that a stall does not age the packets that wait.
func (l *link) queueClock(at time.Duration) time.Duration { return at - l.stalls.total(at) }

// hold counts a packet into the bottleneck with 1, and out of it with -1.
func (l *link) hold(p *buffer, sign int) {
	l.held += sign
	l.heldBytes += sign * p.size()
}

func (l *link) overflow(p *buffer, at time.Duration) {
	if p.rival {
		l.rival.dropped(at)
	} else {
		l.counts.Overflowed++
	}
	l.pool.release(p)
}

// advance runs the bottleneck up to now. Each step uses its own time and not now, so the outcome
// does not depend on how often the caller polls.
func (l *link) advance(now time.Duration) {
	for {
		switch due := l.rival.due(); {
		case l.crossing != nil && l.crossed <= min(now, due):
			l.hold(l.crossing, -1)
			l.leave(l.crossing, l.crossed)
			l.crossing = nil
			l.serve(l.crossed)
		case due <= now && due != never:
			l.rival.step(l, due)
		default:
			return
		}
	}
}

// serve puts the next packet on the idle bottleneck. Dropping one that has waited too long gives
// the deliveries of a drop-tail queue, and stays right when the rate changes during the wait.
func (l *link) serve(at time.Duration) {
	for class := len(l.queues) - 1; class >= 0; class-- {
		for queue := &l.queues[class]; queue.head != nil; {
			p := queue.pop()
			if l.start(p, at) {
				l.crossing = p
				return
			}
			l.hold(p, -1)
			l.overflow(p, at)
		}
	}
}

// start charges for a packet and sets when it will have crossed, unless it is over the queue's limit.
func (l *link) start(p *buffer, at time.Duration) bool {
	waited := l.queueClock(at) - p.at
	at += l.stalls.left(at)
	limit := at - waited + l.config.longestWait()
	if trace := l.config.Trace; trace != nil {
		cursor, crossed := trace.carry(l.cursor, p.size(), at)
		if crossed > limit {
			return false
		}
		l.cursor, l.crossed = cursor, crossed
		return true
	}
	if at > limit {
		return false
	}
	airtime, cost := l.charge(p, at)
	if l.config.Police {
		airtime = 0
	} else if l.config.Bucket > 0 {
		airtime = l.bucket.shape(&l.config, p.size(), at)
	}
	l.crossed = at + airtime
	l.airtime += airtime
	l.cost += cost
	return true
}

func (l *link) charge(p *buffer, at time.Duration) (time.Duration, xlayer.Cost) {
	medium, bytes := l.mediumFor(p, at)
	return duration(medium.TimePerByte(p.tag) * xlayer.Seconds(bytes)), medium.CostPerByte(p.tag) * xlayer.Cost(bytes)
}

func (l *link) mediumAt(at time.Duration) xlayer.Medium {
	medium := l.medium
	if rate := l.config.rateAt(at); rate > 0 {
		medium.Rate = float64(rate)
	}
	return medium
}

// mediumFor returns the medium as this packet finds it, and the bytes of it that cross.
func (l *link) mediumFor(p *buffer, at time.Duration) (xlayer.Medium, int) {
	medium := l.mediumAt(at)
	medium.Fade, medium.FadeKnown = medium.SNR+p.fade, true
	return medium, medium.Charged(p.size())
}

// leave settles the fate of a packet that has crossed the bottleneck.
func (l *link) leave(p *buffer, at time.Duration) {
	if p.rival {
		l.rival.crossed(l, p, at)
		return
	}
	if p.Luck != 0 {
		l.random.restart(p.Luck)
	}
	// Both are always drawn, so that neither pattern shifts the other.
	lost, corrupted := l.chain.lost(&l.config, l.random.loss, at), l.corrupted(p, at)
	switch {
	case l.config.blackedOut(at):
		l.counts.BlackedOut++
	case lost || corrupted:
		l.counts.Lost++
	default:
		l.launch(p, l.arrival(p, at))
		if happens(l.random.timing, l.config.Duplicate) {
			if duplicate := l.pool.copyOf(p.Packet); duplicate != nil {
				l.counts.Duplicated++
				l.launch(duplicate, p.at)
			}
		}
		return
	}
	l.pool.release(p)
}

func (l *link) corrupted(p *buffer, at time.Duration) bool {
	if l.medium.Kind == xlayer.Plain {
		return false
	}
	medium, bytes := l.mediumFor(p, at)
	option := &l.options[p.tag]
	option.Sent++
	option.Bytes += int64(bytes)
	lost := l.random.medium.Float64() < float64(medium.Loss(p.tag, bytes))
	if lost {
		option.Lost++
	}
	return lost
}

func (l *link) arrival(p *buffer, at time.Duration) time.Duration {
	at += l.config.delayAt(at)
	if l.config.Jitter > 0 {
		at += time.Duration(l.random.timing.Int64N(int64(l.config.Jitter)))
	}
	if l.config.TailJitter > 0 {
		at += exponential(l.random.tail, l.config.TailJitter)
	}
	if l.config.Bunch > 0 {
		at = l.nextBunch(at)
	}
	at = max(at, l.lastArrival)
	l.lastArrival = at
	if l.medium.Kind == xlayer.DiffServ {
		// Independent for each packet, as the model that the sender plans with assumes.
		at += classDelay(p.tag.Class(), l.random.medium)
	}
	if happens(l.random.timing, l.config.Reorder) {
		l.counts.Reordered++
		at += cmp.Or(l.config.ReorderDelay, DefaultReorderDelay)
	}
	return at
}

// nextBunch is the first delivery at or after a given time. The last arrival was the last delivery.
func (l *link) nextBunch(at time.Duration) time.Duration {
	// The phase is as good as random after this many intervals, so a longer lull need not be drawn.
	const memory = 16
	mean := l.config.Bunch
	next := max(l.lastArrival, at-memory*mean)
	for next < at {
		next += (mean+1)/2 + time.Duration(l.random.bunch.Int64N(int64(mean)))
	}
	return next
}

func (l *link) launch(p *buffer, arrival time.Duration) {
	l.launched++
	p.at, p.order = arrival, l.launched
	heap.Push(&l.flight, p)
}

func (l *link) nextArrival() time.Duration {
	if len(l.flight) == 0 {
		return never
	}
	return l.flight[0].at
}

func (l *link) deliver() *buffer {
	p := l.flight[0]
	heap.Pop(&l.flight)
	l.counts.Delivered++
	l.counts.DeliveredBytes += int64(p.size())
	return p
}

// deadline ignores a rival that is alone at the bottleneck, since advance catches up with it.
func (l *link) deadline() time.Duration {
	if l.held == l.rival.queued {
		return l.nextArrival()
	}
	return min(l.crossed, l.nextArrival())
}

// configure also moves the packets that are under way, or a slow link would linger after it was mended.
func (l *link) configure(config Impairments, medium xlayer.Medium, now time.Duration) {
	l.advance(now)
	if shorter := l.config.delayAt(now) - config.delayAt(now); shorter > 0 && l.launched > 0 {
		l.lastArrival -= shorter
		for _, p := range l.flight {
			p.at -= shorter
		}
	}
	if config.Trace != l.config.Trace {
		l.cursor = traceCursor{}
	}
	if medium.Kind == xlayer.Plain {
		medium = xlayer.Medium{HeaderSaving: medium.HeaderSaving}
	}
	if !config.Rival || config.RivalStart != l.config.RivalStart {
		l.rival.stop()
	}
	l.config, l.medium = config, medium
	l.chain.configure(&l.config, now)
	l.stalls.configure(config.Stall, config.StallEvery-config.Stall, now)
	if l.crossing != nil && config.Trace == nil {
		airtime, _ := l.charge(l.crossing, now)
		l.crossed = min(l.crossed, now+l.stalls.left(now)+airtime)
	}
}
