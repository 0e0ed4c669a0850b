package transport

import (
	"time"

	"tightrope/internal/media"
	"tightrope/internal/session/window"
	"tightrope/proto"
	"tightrope/sender/internal/congestion"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// The least round trip over rttSpan is the empty path's, and that over recentSpan holds a few frames.
const rttSpan, recentSpan = 3 * time.Second, 240 * time.Millisecond

// path is one route to the receiver.
type path struct {
	index   int
	control *congestion.Controller
	loss    *congestion.Loss
	reports reports
	ledger  ledger
	reorder reordering

	// receiver and clock are from the newest report; the clock is unwrapped.
	receiver  uint32
	wireClock uint32
	clock     time.Duration
	// delay is oneWay as of the last report.
	delay               time.Duration
	heard               time.Duration // -1 before the first report
	leastRTT, recentRTT window.Min
	smoothRTT           time.Duration
	// lag is measured on each block's first loss.
	lag job.Lag

	// rate is the mean that the path is given for pictures; tokens is how many bytes it is behind that.
	rate media.Bitrate
	// reportable is its share of feedback.
	reportable media.Bitrate
	tokens     float64
	refilled   time.Duration
	// budget is the bytes of the frame being sent that it should get, and given how many it has.
	budget, given float64
	// limit is the most of that frame that it can deliver in time.
	limit float64
	// down says that it is one of several, and has gone silent.
	down  bool
	flaps flaps
	// pairedAt is when it last had two packets in a row, and paddingOwed the padded heartbeats that it is owed.
	pairedAt    time.Duration
	paddingOwed int

	// urgent holds the resends, which go before the queue.
	urgent, queue  []outgoing
	pace, capacity media.Bitrate
	sendAt         time.Duration
	// backlogged says that a packet was waiting when the last one left.
	backlogged     bool
	sentAt, toldAt time.Duration
	// clearsAt is when the last packet should be through the bottleneck, and probeAt, if set, when
	// a heartbeat follows it.
	clearsAt, probeAt time.Duration
	// lossProbes counts the heartbeats sent after overdue packets since the last news, at lossProbedAt.
	lossProbes   int
	lossProbedAt time.Duration
}

// outgoing is a packet that waits for the pacer.
type outgoing struct {
	block *block
	index int
	again bool
	// planned says that a frame's plan has paid for it.
	planned bool
	tag     xlayer.Tag
	// sound is the frames that a heartbeat carries.
	sound []*soundFrame
	// payload is a heartbeat's, if it carries sound or data.
	payload []byte
}

func newPath(index int, config Config) *path {
	share := config.Rate / media.Bitrate(config.Paths)
	p := &path{
		index: index, control: congestion.NewController(share, config.MaxRate), heard: -1,
		leastRTT: window.Min{Span: rttSpan}, recentRTT: window.Min{Span: recentSpan}, pace: share, lag: job.Lag{Mean: roundLag, Spread: roundLag / 2}, reports: newReports(),
	}
	p.loss, p.control.Known = &p.control.Loss, config.Oracle.Capacity
	if config.Slotted {
		// Packets stay in order, so the first gaps are losses too.
		p.loss.Ever = wary
	}
	p.delay = p.oneWay(0)
	for lane := range p.ledger.sequence {
		p.ledger.sequence[lane] = config.Counters.FirstSequence
	}
	return p
}

// onFeedback takes a report, and says whether it is the newest. It may have come back via another path.
func (p *path) onFeedback(f *proto.Feedback, bytes int, via *path, now time.Duration) bool {
	step := time.Duration(int32(f.Clock-p.wireClock)) * time.Second >> 16
	// A report can be overtaken by a little; a leap means another clock.
	if p.heard < 0 || f.Receiver != p.receiver || step < -feedbackTimeout || step > now-p.heard+10*feedbackTimeout {
		p.control.Restart()
		p.ledger.anchored, p.reports = false, newReports()
		step = 0
	} else if step < 0 {
		return false
	}
	p.receiver, p.wireClock, p.clock, p.heard = f.Receiver, f.Clock, p.clock+step, now

	if via == p {
		p.reports.onReport(bytes, p.clock, p.control.Swell(now), now)
	}
	newest := p.ledger.newest
	p.markArrivals(f, now)
	for order := max(newest+1, p.ledger.oldest()); order <= p.ledger.newest; order++ {
		if e := p.ledger.at(order); e.fate != arrived && p.pace < unpaced {
			p.control.OnGap(e.sent, e.load)
		} else if e.fate == arrived && e.timed {
			if p.control.OnArrival(congestion.Arrival{Sent: e.sent, Arrived: e.arrival, Bytes: e.load, Order: order, Paced: e.paced}, now) {
				p.leastRTT.Reset()
				p.reports.limit = 0
				p.reports.base.Reset()
				p.reports.base.Add(p.reports.floor.Value(), now)
			}
			p.ledger.anchored, e.served = true, p.control.Served()
			if trip := now - e.sent - (p.clock - e.arrival); via == p {
				p.onRTT(trip, now)
				p.reports.onTrip(e.arrival-e.sent, e.arrival-e.sent-p.control.Base(), trip, bytes, now)
				p.reports.onNews(e.arrival, now)
			} else if via.leastRTT.Known() {
				p.onRTT(2*trip-via.rtt(), now)
			}
		}
	}
	if p.ledger.newest > newest {
		p.lossProbes = 0
	}
	p.delay = p.oneWay(now)
	p.markLosses(f, now)
	p.settle(now)
	return true
}

// onWire wraps a time on the receiver's clock as its reports do.
func (p *path) onWire(at time.Duration) uint32 {
	return p.wireClock + uint32((at-p.clock)/time.Microsecond<<16/1e6)
}

func (p *path) onRTT(rtt, now time.Duration) {
	rtt = max(rtt, 0)
	if !p.leastRTT.Known() {
		p.smoothRTT = rtt
	}
	p.leastRTT.Add(rtt, now)
	p.recentRTT.Add(rtt, now)
	p.smoothRTT += (rtt - p.smoothRTT) / 16
}

// rtt is that of the empty path.
func (p *path) rtt() time.Duration {
	// A guess that makes the first frames wary of counting on resends.
	const unknown = 100 * time.Millisecond
	if !p.leastRTT.Known() {
		return unknown
	}
	return p.leastRTT.Value()
}

// loadedRTT is that of the path as it is, with whatever queue and jitter every packet meets.
func (p *path) loadedRTT() time.Duration {
	return max(p.rtt(), p.recentRTT.Value()) + p.control.Jitter()
}

// oneWay is how long a packet takes from the bottleneck's own work to the receiver.
func (p *path) oneWay(now time.Duration) time.Duration {
	if !p.reports.base.Known() || !p.ledger.anchored || p.reports.offsetAt == 0 {
		return p.rtt() / 2
	}
	return max(0, p.control.Transit(now)-p.reports.offset)
}

// backlog is how long the path will be busy with what it has been sent, and what waits in the pacer.
func (p *path) backlog(capacity media.Bitrate, now time.Duration) (sent, waiting time.Duration) {
	for _, list := range [][]outgoing{p.urgent, p.queue} {
		for _, o := range list {
			if !o.block.closed {
				waiting += capacity.Time(float64(len(o.block.payloads[o.index]) + ipHeader + proto.UsualHeader))
			}
		}
	}
	l := &p.ledger
	first := max(l.newest+1, l.oldest())
	if first == l.next {
		return 0, waiting
	}
	// Times here are when packets clear the bottleneck, on our clock.
	clears, offset := time.Duration(0), p.control.Transit(now)
	if l.anchored && l.newest >= l.oldest() {
		clears = min(p.control.Cleared(now), now)
	}
	for order := first; order < l.next; order++ {
		e := l.at(order)
		clears = max(clears, e.sent) + capacity.Time(e.load)
		if order == first && l.anchored {
			// We would have heard if it had cleared before this, had it not been lost.
			clears = max(clears, max(p.clock-offset-4*p.control.Jitter(), now-p.rtt()-p.reportLag())-p.lossAllowance(capacity, e.load))
		}
	}
	return max(0, clears-now), waiting
}

// lossAllowance is the silence that an ordinary run of losses explains.
func (p *path) lossAllowance(capacity media.Bitrate, load float64) time.Duration {
	if p.loss.Share() < lossy {
		return 0
	}
	return min(capacity.Time(2*p.loss.Burst()*load), 2*p.reportLag())
}

// lossy is the share of losses from which they are worth planning for.
const lossy = 0.003
