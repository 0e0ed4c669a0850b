// Package congestion follows one path's capacity, delay and loss.
//
// Each frame leaves as a short train, faster than the path can carry it, so the spacing of its arrivals
// measures the capacity, as in Salsify. Delay is split into route, queue and jitter, and only a queue
// lowers the rate. Loss does so only when it follows what we send: the rate, at a policer, or the depth
// of a train, at a small buffer.
package congestion

import (
	"cmp"
	"math"
	"time"

	"tightrope/internal/media"
	"tightrope/xlayer"
)

const (
	// headroom is the share of a steady path that we fill, and caution what unsteadiness takes off it.
	// More sharpens the picture, but a queue then takes longer to drain than a deadline allows.
	headroom, caution = 0.96, 1.3
	// halvingQueue is the lasting queue at which we give up half the path.
	halvingQueue = 45 * time.Millisecond
	// leastShare is what we keep of the measured capacity beside a flow that fills the queue until it overflows.
	// More would be fairer to us beside TCP, but two of our own streams would then keep the queue full. At
	// drainingShare they empty it.
	leastShare, drainingShare = 0.5, 0.48
	// A smallPacket crosses too quickly to time.
	smallPacket = 150
	// A long queue that has lost swamped packets too many, and let no train through whole, delivers all that we can have.
	swamped = 3
)

// MinRate keeps a trickle going, by which a better path is noticed.
const MinRate media.Bitrate = 20_000

// Controller estimates what a path can carry.
type Controller struct {
	// Loss is the path's own, without what we have caused.
	Loss Loss
	// Known, if set, is the true capacity, which then stands for every estimate of it.
	Known media.Bitrate

	most     media.Bitrate
	capacity capacity
	delays   delays
	delivery delivery
	policer  policer
	shaper   shaper
	buffer   buffer
	overflow overflow
	// ceiling is the lower of theirs as of the last Target, and calm the loss as it stood before its episode.
	ceiling  media.Bitrate
	calm     Loss
	previous Arrival
	// trained is when a train last measured the path, and missing counts the losses since, in a long queue, beyond a usual share.
	trained time.Duration
	missing float64
}

// NewController starts from a guess, and never goes above most.
func NewController(initial, most media.Bitrate) *Controller {
	// The estimate may exceed the limit by enough that headroom does not keep us under it.
	return &Controller{most: most, capacity: newCapacity(initial, most*5/4), delays: newDelays(), ceiling: media.Bitrate(math.Inf(1))}
}

// Arrival is a packet that got through.
type Arrival struct {
	// Sent is on our clock, and Arrived on the receiver's.
	Sent, Arrived time.Duration
	Bytes         float64
	// Order counts the packets sent on the path.
	Order int64
	// Paced says that it left as soon after the one before as the pacer allowed.
	Paced bool
}

// Fate is what became of a packet.
type Fate struct {
	Sent  time.Duration
	Bytes float64
	// Waited is how long our own packets held it up at the bottleneck.
	Waited time.Duration
	Lost   bool
	// Predicted is its link option's own chance of loss.
	Predicted xlayer.Probability
}

// Restart forgets the delays, since the receiver's clock has changed.
func (c *Controller) Restart() { c.delays, c.delivery, c.previous = newDelays(), delivery{}, Arrival{} }

// OnArrival takes arrivals in the order of sending, and says whether the route has just proved longer.
func (c *Controller) OnArrival(a Arrival, now time.Duration) (rerouted bool) {
	previous, known := c.previous, c.delays.base.Known()
	gap := a.Arrived - previous.Arrived
	// Behind a queue of others' packets ours keep their spacing, which then says nothing of the path.
	spread := gap > (a.Sent-previous.Sent)*5/4+noise+4*c.delays.jitter && a.Bytes > smallPacket
	queued := a.Sent+noise < c.Cleared(now) && spread && c.delays.lasting < 2*noise
	if c.overflow.recurs(&c.Loss, now) {
		c.delays.keepBase(now)
	}
	watching := c.delays.step.watching
	c.previous, rerouted = a, c.delays.add(a, c.capacity.rate().Time(a.Bytes), gap > standingSpan/4, c.capacity.dips < calm, now)
	// A queue shows that the proof no longer holds.
	if c.delivery.add(a, a.Arrived-c.Base()); c.delays.unexplained() > noise+c.delays.jitter || c.delays.jitter < noise/2 {
		c.delivery.best = [2]media.Bitrate{}
	}
	c.capacity.least = min(c.delivery.proven(), c.capacity.slow.rate()*3/2)
	waited := a.Arrived-a.Sent-c.Transit(now) > 3*noise+2*c.delays.jitter+c.Capacity().Time(2*a.Bytes)
	c.shaper.add(a, waited && c.delays.lasting < swing, c.Capacity(), c.capacity.fast.rate(), now)
	// A lost packet in between may or may not have used the bottleneck, so only neighbours count. If the
	// one leap in delay of a longer route is a fall in capacity, the next packets will show that.
	leapt := c.delays.step.watching && !watching && c.capacity.unsteady() == 0 && c.delays.jitter < noise
	switch neighbours := a.Order == previous.Order+1; {
	case known && neighbours && (a.Paced || queued) && !leapt:
		c.trained, c.missing = a.Arrived, 0
		c.capacity.add(a.Bytes, a.Sent-previous.Sent, gap, a.Arrived, c.delays.jitter)
	case c.delays.queue() < swing:
		c.missing = 0
	default:
		if c.missing >= swamped && a.Arrived-c.trained > slowSpan {
			c.capacity.add(a.Bytes, a.Sent-previous.Sent, gap, a.Arrived, c.delays.jitter)
		}
		// A rival's overflows take fewer than this, and the rate delivered beside them is only what we sent.
		const swampedLoss = 0.25
		c.missing = min(max(c.missing+float64(a.Order-previous.Order)*(1-swampedLoss)-1, 0), 2*swamped)
	}
	return rerouted
}

// OnGap takes, among the arrivals, a packet that has been overtaken. It may have been lost past the bottleneck, and
// those behind it would then seem to have met a queue of others'. A long queue is likelier to have dropped it.
func (c *Controller) OnGap(sent time.Duration, bytes float64) {
	if c.delays.queue() < swing/2 && c.delays.served-sent < 2*swing {
		c.delays.served = max(c.delays.served, sent) + c.capacity.rate().Time(bytes)
		c.shaper.bytes += bytes
	}
}

// OnFate takes the packets whose loss would be no queue's overflow and no outage, in the order of sending.
func (c *Controller) OnFate(f Fate, now time.Duration) {
	queue := c.delays.queue()
	if f.Lost {
		c.overflow.onLoss(queue, now)
	}
	switch {
	case f.Predicted > 0:
		// A radio's losses follow its own model.
		c.Loss.Add(f.Lost, f.Predicted)
		return
	case c.overflow.near(queue, now):
		c.overflow.loss.Add(f.Lost, 0)
		return
	case c.policer.evidence == 0 && !c.policer.testing():
		c.calm = c.Loss
	}
	if c.delays.lasting > noise || f.Lost && queue > 0 {
		// A policer has no queue.
		c.policer.dismiss()
	} else if c.policer.add(f, c.capacity.rate(), now) {
		c.calm.Ever = c.Loss.Ever
		c.Loss = c.calm
	}
	if c.policer.wait == leastWait && c.capacity.rate() < c.policer.rate*11/10 && c.buffer.limit == 0 {
		// The spacing has since shown a bottleneck of that rate. Trains that are spread for a small buffer show nothing.
		c.policer.rate = 0
	}
	if !c.policer.excuses(f.Sent) {
		if c.Loss.Add(f.Lost, 0); c.policer.testing() {
			c.calm.Add(f.Lost, 0)
		}
	}
	// Where others keep a long queue, the buffer is not a small one.
	if c.delays.lasting >= swing {
		c.buffer.limit = 0
	} else if c.buffer.add(f.Lost, f.Bytes+c.capacity.rate().Bytes(f.Waited)) {
		// That explains the losses better than a policer.
		c.policer.dismiss()
	}
}

// Expected is the loss of the packets sent next.
func (c *Controller) Expected(now time.Duration) xlayer.Gilbert {
	usual := c.Loss.Model()
	if full := c.overflow.loss.Model(); c.overflow.near(c.delays.queue(), now) && full.Loss > usual.Loss {
		return full
	}
	return usual
}

// Served is when the newest arrival would have cleared a bottleneck that only we use, on our clock.
func (c *Controller) Served() time.Duration { return c.delays.served }

// OnSilence notes that a path which had answered has stopped delivering. If it has never been measured,
// it may be so slow that its queue holds no two of our packets.
func (c *Controller) OnSilence() {
	if c.delays.base.Known() {
		c.capacity.doubt()
	}
}

// Measured says that the capacity is more than the first guess.
func (c *Controller) Measured() bool { return c.capacity.measured != 0 }

// Capacity is the rate at which the path clears our packets.
func (c *Controller) Capacity() media.Bitrate {
	return cmp.Or(c.Known, min(c.capacity.rate(), c.ceiling/headroom))
}

// Pace is the rate at which a train leaves. A train measures no more than its own pace, but the
// faster it goes, the longer the queue that a resend must wait behind.
func (c *Controller) Pace() media.Bitrate {
	// A fifth over the capacity spaces arrivals measurably, and twice is as far as one train can safely
	// look. The pace reaches that when the newest samples lie a sixth off the estimate.
	const steady, probing, eagerness = 1.2, 2, 5
	gain := min(steady+eagerness*max(c.capacity.rising(), c.capacity.dips), probing)
	// Among the packets of a flow that fills the queue, only a tight train shows the whole capacity.
	// At three times the estimate, that settles at four fifths of it.
	const crowded, crowdedQueue = 3, 40 * time.Millisecond
	gain = max(gain, crowded*min(1, float64(c.delays.shared())/float64(crowdedQueue)))
	// Trains that overlap split the path by their paces. Slower flows pace relatively faster, which
	// draws the shares together. The bound keeps a very slow flow's frame from leaving as one burst.
	const megabit, atMegabit, most = 1e6, 0.4, 2
	gain += min(atMegabit*math.Pow(megabit/float64(c.Capacity()), 0.75), most)
	return media.Bitrate(gain) * c.Capacity()
}

// Depth is the most bytes to have in the bottleneck at once, or 0 if no limit is known.
func (c *Controller) Depth() float64 { return c.buffer.limit }

// Target is the mean rate to send at. Flows that share a lasting queue all give way to it alike,
// which shares the path between them.
func (c *Controller) Target(now time.Duration) media.Bitrate {
	if c.Known > 0 {
		return min(headroom*c.Known, c.most)
	}
	c.ceiling = min(c.policer.at(now), c.shaper.at(now))
	share := headroom / (1 + caution*c.capacity.unsteady())
	least := drainingShare
	if c.overflow.levelAt(now) > 2*noise {
		least = leastShare
	}
	share = max(least, share/(1+float64(c.delays.shared())/float64(halvingQueue)))
	if now < c.delays.drainUntil {
		share /= 2
	}
	return min(max(min(c.capacity.rate()*media.Bitrate(share), c.ceiling), MinRate), c.most)
}

// Base is the one-way delay of the empty path, with the clocks' difference.
func (c *Controller) Base() time.Duration { return c.delays.base.Value() }

// Transit is Base with the queue that others keep, which no frame of ours can shorten.
func (c *Controller) Transit(now time.Duration) time.Duration {
	return c.Base() + c.delays.foreign(now)
}

// Swell is the delay that packets have lately met beyond Transit and our own queue.
func (c *Controller) Swell(now time.Duration) time.Duration {
	return max(0, c.delays.queue()-c.delays.foreign(now))
}

// Shared says that a queue has lasted, as other flows keep one.
func (c *Controller) Shared() bool { return c.delays.lasting > noise }

// Steady says that packets arrive when the capacity has them due.
func (c *Controller) Steady() bool { return c.capacity.unsteady() == 0 && c.delays.queue() == 0 }

// Jitter is the mean delay that packets meet beyond any queue.
func (c *Controller) Jitter() time.Duration { return c.delays.jitter }

// Cleared is when the newest arrival was through the bottleneck, but for Transit, on our clock.
func (c *Controller) Cleared(now time.Duration) time.Duration {
	return c.delays.served + max(0, c.delays.unexplained()-c.delays.foreign(now))
}
