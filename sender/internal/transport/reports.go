package transport

import (
	"cmp"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/session/window"
)

const (
	// Feedback may take feedbackShare of the forward rate, and takes half of that unless packets are lost:
	// a report a frame at 1 Mbit/s. Below leastFeedback the rate could not be followed.
	feedbackShare, leastFeedback media.Bitrate = 0.06, 16_000
	// backQueue is a queue on the way back that is taken to be of our reports, if it lasts for backSpan.
	backQueue, backSpan = 40 * time.Millisecond, 500 * time.Millisecond
	// A narrow way back is given backShare of what it delivered, and that grows by backGrowth a second, and
	// ever faster once nothing has confirmed it for backMemory. Under leastBack no loss could be reported in time.
	backShare, backGrowth, backMemory, leastBack = 0.8, 0.02, 8 * time.Second, 6_000
	// leastLag is how long a receiver may sit on an arrival, with some jitter on the way back.
	leastLag = 20 * time.Millisecond
)

// reports follows the way back: the clocks' difference, how late news comes, and how much it can carry.
type reports struct {
	// offset is the receiver's clock less ours, to within doubt as of offsetAt.
	offset, doubt, offsetAt, firstTrip time.Duration
	// leastTrip is the shortest round trip ever, and bareTrip that without the smallest report's crossing of a narrow way back.
	leastTrip, bareTrip time.Duration
	// base and floor are the least delay of the way back, over long and lately, with the clocks' difference.
	base, floor window.Min
	// lag is about the longest that an arrival has lately taken to reach us, beyond the base.
	lag time.Duration
	// size is the mean bytes of a report, and smallest the least.
	size, smallest float64

	// Limit, if set, is what the way back takes. A queue there has delivered this many bytes since queuedAt.
	limit                      media.Bitrate
	bytes                      float64
	heard, queuedAt, limitedAt time.Duration
	// queuedBy is the least delay since, which shows whether it is a queue that grows.
	queuedBy time.Duration
}

func newReports() reports {
	return reports{
		doubt: time.Hour, leastTrip: time.Hour, bareTrip: time.Hour,
		base: window.Min{Span: 10 * time.Second}, floor: window.Min{Span: 240 * time.Millisecond},
	}
}

// onReport takes one of this many bytes, sent at clock, while the way there has this much more delay than usual.
func (r *reports) onReport(bytes int, clock, swell, now time.Duration) {
	r.base.Add(now-clock, now)
	r.floor.Add(now-clock, now)
	r.size += (float64(bytes) - r.size) / 4
	r.smallest = min(cmp.Or(r.smallest, float64(bytes)), float64(bytes))
	unconfirmed := float64(now-r.limitedAt) / float64(backMemory)
	r.limit *= media.Bitrate(1 + min(backGrowth*max(1, unconfirmed*unconfirmed), 1)*min(max(now-r.heard, 0).Seconds(), 1))
	if now-r.limitedAt > 8*backMemory {
		r.limit = 0
	}
	r.heard, r.bytes = now, r.bytes+float64(bytes)
	queue := now - clock - r.base.Value()
	// Delay that both ways have is the link's doing.
	if queue < backQueue+swell || r.queuedAt == 0 {
		r.queuedAt, r.queuedBy, r.bytes = now, 0, 0
		return
	}
	r.queuedBy = cmp.Or(r.queuedBy, queue)
	// A longer route looks like a queue too, and so does jitter, but neither goes on growing.
	if lasted := now - r.queuedAt; lasted > backSpan && r.floor.Value()-r.base.Value() > r.queuedBy+backQueue/2 {
		r.limit, r.limitedAt, r.queuedAt = max(backShare*media.BitrateOf(r.bytes, lasted.Seconds()), leastBack), now, 0
		r.bareTrip = r.leastTrip - r.crossing(r.smallest)
	}
}

// crossing is how long a narrow way back takes over so many bytes.
func (r *reports) crossing(bytes float64) time.Duration { return (r.limit / backShare).Time(bytes) }

// onTrip takes a packet's one-way delay, how much of that it waited, and its round trip. As in NTP, the shortest trip
// tells the clocks' difference best, until they may have drifted by more than a longer one is in doubt.
func (r *reports) onTrip(delay, waited, trip time.Duration, report int, now time.Duration) {
	const drift = 300e-6
	if r.leastTrip = min(r.leastTrip, trip); r.limit > 0 {
		// A narrow way back is longer than the way there by the report's own crossing. But the limit may be out of
		// date, and a trip that seemed shorter than any can be would make every picture late.
		trip = min(max(trip-r.crossing(float64(report)), min(r.bareTrip, r.leastTrip)+waited, trip/2), trip)
	}
	trip, r.firstTrip = max(trip, 0), cmp.Or(r.firstTrip, now)
	if trip/2 < r.doubt+time.Duration(drift*float64(now-r.offsetAt)) {
		r.offset, r.doubt, r.offsetAt = delay-trip/2, trip/2, now
	}
}

// onNews takes an arrival that we have only now heard of.
func (r *reports) onNews(arrival, now time.Duration) {
	// It settles where about one in ten is later, so that a lost report counts for little.
	const step = 100 * time.Microsecond
	if now-arrival-r.base.Value() > r.lag {
		r.lag += 9 * step
	} else {
		r.lag -= step
	}
}

// reportLag is how long after the round trip we should have heard of a packet.
func (p *path) reportLag() time.Duration { return max(leastLag, p.reports.lag) + 2*p.control.Jitter() }

// longestLag also allows for the wait between reports that we have asked for.
func (p *path) longestLag() time.Duration {
	return max(p.reportLag(), leastLag+(p.feedbackRate()/2).Time(p.reports.size))
}

// shareFeedback follows the setting of rates. Paths that share a stream report more often, since the
// time taken to notice one's death is time frozen.
func (t *Transport) shareFeedback() {
	for _, p := range t.paths {
		if p.reportable = feedbackShare * p.rate; t.sharing() {
			p.reportable *= 1.5
		}
	}
}

// feedbackRate is what the receiver may send on a path.
func (p *path) feedbackRate() media.Bitrate {
	rate := max(p.reportable, leastFeedback)
	if p.reports.limit > 0 {
		rate = min(rate, p.reports.limit)
	}
	return rate
}
