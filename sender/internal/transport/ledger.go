package transport

import (
	"time"

	"tightrope/proto"
	"tightrope/sender/internal/congestion"
	"tightrope/xlayer"
)

// ledgerSize is a power of two that holds a round trip's packets at any rate we reach.
const ledgerSize = 8192

type fate uint8

const (
	flying fate = iota
	arrived
	lost
	// unreported is a packet whose fate we missed, as when feedback was cut.
	unreported
)

// entry is one packet sent.
type entry struct {
	sent    time.Duration
	arrival time.Duration // on the receiver's clock
	// overtaken is the earliest arrival of any packet sent after it.
	overtaken time.Duration
	// cleared is when it should be through the bottleneck, and due when we should have heard of it.
	cleared, due time.Duration
	// served is Controller.Served as of its arrival.
	served   time.Duration
	load     float64
	block    *block // nil for a heartbeat
	index    int
	sound    []*soundFrame
	lane     int
	sequence uint16
	// predicted is its link option's own chance of loss.
	predicted    xlayer.Probability
	fate         fate
	paced, timed bool
}

// ledger lists a path's packets in the order of sending, which starts at 1.
type ledger struct {
	entries  [ledgerSize]entry
	orders   [proto.Lanes][ledgerSize]int64 // by sequence number
	sequence [proto.Lanes]uint16
	next     int64
	// newest is the last in order that has arrived; anchored says that its time can be trusted.
	newest   int64
	anchored bool
	// settled is the last that the loss estimate has seen, and settledArrival the last arrival among those.
	settled                       int64
	settledArrival, settledServed time.Duration
	// abandoned is the last given up for the path's silence.
	abandoned int64
}

func (l *ledger) at(order int64) *entry { return &l.entries[order%ledgerSize] }

func (l *ledger) oldest() int64 { return max(1, l.next-ledgerSize) }

// add enters a packet, and returns its sequence number.
func (l *ledger) add(e entry) uint16 {
	l.next = max(l.next, 1)
	e.sequence, e.overtaken = l.sequence[e.lane], Never
	l.sequence[e.lane]++
	*l.at(l.next), l.orders[e.lane][e.sequence%ledgerSize] = e, l.next
	l.next++
	return e.sequence
}

func (p *path) markArrivals(f *proto.Feedback, now time.Duration) {
	l := &p.ledger
	for lane, arrivals := range f.Arrivals {
		for i, ago := range arrivals.Ago {
			sequence := arrivals.First + uint16(i)
			order := l.orders[lane][sequence%ledgerSize]
			e := l.at(order)
			if ago == proto.Missing || order < l.oldest() || e.sequence != sequence || e.fate == arrived {
				continue
			}
			if e.block != nil {
				e.block.onArrived(e.index, e.fate == flying)
			}
			for _, f := range e.sound {
				f.arrived = true
			}
			// A time from before it was sent is corrupt, and would pass for the path's least delay.
			e.fate, e.arrival, e.timed = arrived, p.clock-ago, ago < min(proto.LongAgo, now-e.sent+settleTime)
			l.newest = max(l.newest, order)
			if e.timed && e.overtaken < e.arrival {
				p.reorder.note(e.arrival-e.overtaken, now)
			}
		}
	}
}

// markLosses gives up on packets that later ones have overtaken by more than reordering explains.
func (p *path) markLosses(f *proto.Feedback, now time.Duration) {
	l := &p.ledger
	overtaken := Never
	for order := l.newest; order > l.settled && order >= l.oldest(); order-- {
		e := l.at(order)
		if e.fate == arrived {
			if e.overtaken == Never && overtaken < e.arrival && e.timed {
				p.reorder.note(e.arrival-overtaken, now)
			}
			e.overtaken, overtaken = min(e.overtaken, overtaken), min(overtaken, e.arrival)
			continue
		}
		e.overtaken = min(e.overtaken, overtaken)
		if e.fate != flying || p.clock-e.overtaken < p.reorder.allowance(p.loss.Ever, now) {
			continue
		}
		p.timeLoss(e, now)
		reported := f.Arrivals[e.lane]
		if e.giveUp(lost); len(reported.Ago) > 0 && int16(e.sequence-reported.First) < 0 {
			e.fate = unreported
		}
	}
}

// presumeLosses gives up on the next few packets if the last report should have had them, since in a
// burst no later one arrives to show the gap. Only a steady path is that punctual.
func (p *path) presumeLosses(now time.Duration) {
	// More would flood a path that has only stalled. The margin is for timers.
	const most, margin = 5, 2 * time.Millisecond
	l := &p.ledger
	if !l.anchored || l.newest < l.oldest() || !p.control.Steady() {
		return
	}
	arrives, transit := l.at(l.newest).arrival, p.control.Transit(now)
	for order := l.newest + 1; order < min(l.next, l.newest+1+most); order++ {
		e := l.at(order)
		arrives = max(arrives, e.sent+transit) + p.capacity.Time(e.load)
		if arrives+margin+4*p.control.Jitter()+p.reorder.allowance(p.loss.Ever, now) > p.clock {
			return
		}
		if e.fate == flying {
			p.timeLoss(e, now)
			e.giveUp(lost)
		}
	}
}

// timeLoss learns how long a block's first loss took to be known.
func (p *path) timeLoss(e *entry, now time.Duration) {
	if b := e.block; b != nil && !b.closed && !b.hasLoss && p.loss.Ever >= wary {
		p.lag.Add(min(max(now-e.cleared-p.loadedRTT(), 0), outage) + p.capacity.Time(e.load))
	}
}

func (e *entry) giveUp(as fate) {
	if e.fate = as; e.block != nil {
		e.block.onLost(e.index)
	}
	for _, f := range e.sound {
		f.flying--
	}
}

const (
	// settleTime is how long a packet must stay missing to count in the loss estimate.
	settleTime = 30 * time.Millisecond
	// outage is a gap between arrivals that is a stall or a blackout, and no run of chance losses.
	outage = 150 * time.Millisecond
	// overflow is a queue so long that a loss beside it is put down to congestion.
	overflow = 100 * time.Millisecond
)

// settle passes the fates that will not change to the loss estimate, in order.
func (p *path) settle(now time.Duration) {
	l := &p.ledger
	for l.settled = max(l.settled, l.oldest()-1); l.settled < l.newest; l.settled++ {
		e := l.at(l.settled + 1)
		if e.fate == arrived {
			p.control.OnFate(l.fateOf(e), now)
			l.settledArrival, l.settledServed = e.arrival, e.served
			continue
		}
		if e.fate == flying || p.clock-e.overtaken < max(settleTime, p.reorder.allowance(p.loss.Ever, now)) {
			return
		}
		stalled := e.overtaken-l.settledArrival > outage+4*p.control.Capacity().Time(e.load)
		congested := e.overtaken-e.sent-p.control.Transit(now) > overflow+4*p.control.Capacity().Time(e.load)
		// On a radio the medium may lose nearly all, and a gap means no more than that.
		if e.fate == lost && (!stalled && !congested || e.predicted > 0) {
			p.control.OnFate(l.fateOf(e), now)
		}
	}
}

func (l *ledger) fateOf(e *entry) congestion.Fate {
	return congestion.Fate{Sent: e.sent, Bytes: e.load, Waited: max(0, l.settledServed-e.sent), Lost: e.fate == lost, Predicted: e.predicted}
}

// reordering learns how late an overtaken packet can still come.
type reordering struct {
	extent, at time.Duration
}

const (
	reorderMemory = 10 * time.Second
	mostReorder   = 500 * time.Millisecond
	// Until wary losses have proved real, a gap is taken for reordering for waryTime.
	wary, waryTime = 2, 60 * time.Millisecond
)

func (r *reordering) note(lateness, now time.Duration) {
	// Two ticks of a report's clock: less may be rounding.
	if lateness > 2*time.Millisecond && (lateness > r.extent*3/4 || now-r.at > reorderMemory) {
		if now-r.at > reorderMemory {
			r.extent = 0
		}
		r.extent, r.at = min(max(r.extent, lateness), mostReorder), now
	}
}

func (r *reordering) allowance(losses int, now time.Duration) time.Duration {
	var allowance time.Duration
	if r.extent > 0 && now-r.at < reorderMemory {
		allowance = r.extent*5/4 + 3*time.Millisecond
	}
	if losses < wary {
		return max(allowance, waryTime)
	}
	return allowance
}
