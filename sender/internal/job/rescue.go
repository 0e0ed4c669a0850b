package job

import (
	"math"
	"time"

	"tightrope/internal/session/playout"
	"tightrope/xlayer"
)

// Rescue is what decides whether resends can mend a frame in time. The zero value never does.
type Rescue struct {
	// Left is the time from the frame's first bit to its deadline. It is due on screen Margin sooner.
	Left, Margin time.Duration
	// Round is the round trip, and Interval the time between frames.
	Round, Interval time.Duration
	Lag             Lag
	// Success is the chance that one round mends the block.
	Success float64
	// Optimism is how far the chances have been overrated.
	Optimism Optimism
	// Patient says that the receiver waits past the deadline even for a frame with some slices to show.
	Patient bool
}

// Lag is what a round takes beyond the round trip: a packet must get through to show the gap, a report must
// tell of it, and the resend must queue. It is a least time and an exponential tail, as a fade's length is.
type Lag struct{ Mean, Spread time.Duration }

// Add learns from the last dozen or so.
func (l *Lag) Add(lag time.Duration) {
	const memory = 12
	// An exponential strays from its mean by 2/e of it.
	l.Spread += (time.Duration(float64((lag-l.Mean).Abs())*math.E/2) - l.Spread) / memory
	l.Mean += (lag - l.Mean) / memory
}

// within is the chance that the lag is no longer than this.
func (l Lag) within(left time.Duration) float64 {
	spread := max(min(l.Spread, l.Mean), time.Millisecond)
	return max(0, -math.Expm1(-float64(left-l.Mean+spread)/float64(spread)))
}

// Optimism is the logarithm of the odds that a rescue fails, over those that were reckoned.
type Optimism float64

// Add learns from a block that needed a rescue, and was promised it with this chance.
func (o *Optimism) Add(promised xlayer.Probability, failed bool) {
	// Three failures that were not foreseen make the next over twice as likely.
	const step, least, most = 0.3, -1, 2.5
	surprise := Optimism(promised)
	if !failed {
		surprise--
	}
	*o = min(max(*o+step*surprise, least), most)
}

// Within is the chance that resends mend a block in this much time after it has crossed.
func (r Rescue) Within(left time.Duration) xlayer.Probability {
	// Reports are lost and estimates wrong, however many rounds there are.
	const best = 0.998
	fails := 1.0
	for left -= r.Round; left > 0 && r.Success > 0 && fails > 1-best; left -= r.Round + r.Lag.Mean {
		fails *= 1 - r.Success*r.Lag.within(left)
	}
	odds := fails * math.Exp(float64(r.Optimism))
	return xlayer.Probability(min((1-fails)/(1-fails+odds), best))
}

// Chance is Within for a frame that takes this long to cross, as long as the receiver will wait for
// it. A frame of one slice is waited for past its deadline.
func (r Rescue) Chance(crossing time.Duration, oneSlice bool) xlayer.Probability {
	// A picture that is mended late is missed itself, but spoils no others.
	const lateWorth = 0.75
	left := r.Left - crossing
	timely := r.Within(left - r.Margin)
	if oneSlice || r.Patient {
		left += playout.Grace(r.Interval)
	}
	return timely + lateWorth*(r.Within(left)-timely)
}

// Mended is how long after a block has crossed resends will nearly always have mended it, if it needs
// them with this chance. It is 0 if there is no time for any.
func (r Rescue) Mended(crossing time.Duration, needed float64) time.Duration {
	// Bursts make the tail heavier than this reckons, so a picture is then late once in a few minutes.
	const rare = 5e-5
	if r.Within(r.Left-crossing) == 0 || needed <= rare {
		return 0
	}
	// A round takes a report and a resend, and the delay of either is as good as its loss.
	rounds := math.Log(rare/needed) / math.Log(min(max(1-r.Success*r.Success, rare), 0.9))
	// Part of the lag's tail is thus counted already.
	return time.Duration(max(rounds, 1) * float64(r.Round+r.Lag.Mean-r.Lag.Spread/2))
}
