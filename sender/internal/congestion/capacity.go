package congestion

import (
	"math"
	"time"

	"tightrope/internal/media"
)

const (
	// fastSpan and slowSpan are the memories of the two estimates: two frames, and eight.
	fastSpan, slowSpan = 60 * time.Millisecond, 250 * time.Millisecond
	// unsteadySpan outlasts the lulls of a cellular link.
	unsteadySpan = 2 * time.Second
	// calm is the unsteadiness that timers and rounding give a steady path.
	calm = 0.05
	// A change by leap is more than noise. For stepSpan after it, only the newest samples count.
	leap, stepSpan = 1.3, 400 * time.Millisecond
	// stall is a gap between arrivals that says little about the rate after it.
	stall = 50 * time.Millisecond
)

// meter is a rate as a ratio of fading sums. Packets that were held up and released together arrive faster than
// they were sent, which shows nothing, so their pace bounds it, but for a tenth of noise.
type meter struct{ bytes, seconds, sending float64 }

func (m *meter) add(bytes float64, took, sending, elapsed, span time.Duration) {
	keep := math.Exp(-float64(elapsed) / float64(span))
	m.bytes, m.seconds, m.sending = m.bytes*keep+bytes, m.seconds*keep+took.Seconds(), m.sending*keep+sending.Seconds()
}

func (m meter) rate() media.Bitrate {
	return media.BitrateOf(m.bytes, max(m.seconds, m.sending*0.9, 1e-6))
}

// capacity estimates the bottleneck's rate from the spacing of packets that crossed it back to back.
type capacity struct {
	ceiling    media.Bitrate
	fast, slow meter
	// least is a floor under both, which jitter reads too low.
	least media.Bitrate
	// dips is the mean of how far the fast estimate lies below the slow one.
	dips                float64
	measured, steppedAt time.Duration
}

func newCapacity(guess, ceiling media.Bitrate) capacity {
	// The guess weighs as much as a packet or two.
	const weight = 10 * time.Millisecond
	m := meter{bytes: guess.Bytes(weight), seconds: weight.Seconds()}
	return capacity{ceiling: ceiling, fast: m, slow: m}
}

// add takes a packet that left sending after the one ahead of it, and arrived gap after it.
func (c *capacity) add(bytes float64, sending, gap, arrived, jitter time.Duration) {
	expected := c.rate().Time(bytes)
	took := min(max(gap, -expected), max(4*expected, stall, 6*jitter))
	if c.measured == 0 {
		// A guess is no reason to doubt a long gap.
		took = max(took, min(gap, time.Second))
	}
	sending = min(sending, max(4*expected, stall))
	// Where samples are sparse, each must count for more.
	since := min(max(0, arrived-c.measured), time.Second)
	elapsed := max(took, expected, since/2)
	// Jitter moves each end of a span, so the spans grow until that is a small part of them.
	c.fast.add(bytes, took, sending, elapsed, max(fastSpan, 20*jitter))
	c.slow.add(bytes, took, sending, elapsed, max(slowSpan, 60*jitter))
	// A path that was steady, and leaps, has stepped to another rate, and what came before is no guide.
	change := float64(c.recent() / c.lasting())
	if c.dips < calm && jitter < noise && arrived > c.steppedAt+unsteadySpan && max(change, 1/change) > leap {
		c.steppedAt = arrived
	}
	if arrived < c.steppedAt+stepSpan {
		c.slow = c.fast
	}
	dip := 2 * max(0, float64(1-c.recent()/c.lasting()))
	c.dips += (dip - c.dips) * min(float64(since)/float64(unsteadySpan), 0.1)
	c.measured = arrived
}

// doubt lowers an estimate that is still only the guess.
func (c *capacity) doubt() {
	if c.measured == 0 {
		c.fast.bytes, c.slow.bytes = c.fast.bytes/3, c.slow.bytes/3
	}
}

func (c *capacity) recent() media.Bitrate { return min(max(c.fast.rate(), c.least), c.ceiling) }

func (c *capacity) lasting() media.Bitrate { return min(max(c.slow.rate(), c.least), c.ceiling) }

// unsteady is 0 on a wire, and about 0.2 on a moving cellular link.
func (c *capacity) unsteady() float64 { return max(0, c.dips-calm) }

// rate follows a steady path's fall at once. On an unsteady one a dip is likely to pass.
func (c *capacity) rate() media.Bitrate {
	const margin, perUnsteadiness = 1.1, 8
	return max(MinRate, min(c.lasting(), c.recent()*media.Bitrate(margin+perUnsteadiness*c.unsteady())))
}

// rising is how far the newest samples lie above the estimate, as a share of it.
func (c *capacity) rising() float64 { return max(0, float64(c.recent()/c.rate())-1) }
