package transport

import (
	"time"

	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// repayment is the share of a debt or a credit of bytes that one frame settles. More keeps closer to
	// the rate, but swings the QP from frame to frame, and a steady QP codes best.
	repayment = 0.35
	// leastFrame is the share of its usual budget that a frame always gets, unless it is skipped. Below
	// it headers and motion vectors alone would overrun the budget.
	leastFrame = 0.15
)

// refill credits a path with the time since the last frame, and returns its backlog. Unless that is
// measured, it is no more than our own debt explains.
func (t *Transport) refill(p *path, measured bool, now time.Duration) time.Duration {
	share, capacity := p.rate.Bytes(t.interval), t.regime(now).capacity(p)
	// Debt is forgiven beyond a second's worth, since it was run up at another rate.
	p.tokens = min(max(p.tokens+p.rate.Bytes(now-p.refilled), -p.rate.Bytes(time.Second)), 2*share)
	p.refilled = now
	sent, waiting := p.backlog(capacity, now)
	if !measured {
		sent = min(sent, capacity.Time(max(0, share-p.tokens)))
	}
	return sent + waiting
}

// confine sets a path's budget, to no more than most, and its limit to what can arrive in time.
func (t *Transport) confine(p *path, most float64, age, backlog, now time.Duration) allotment {
	share, capacity, hold := p.rate.Bytes(t.interval), t.regime(now).capacity(p), t.hold(p)
	earned, limit := share+repayment*(p.tokens-share), capacity.Bytes(hold-age-backlog)
	if p.budget = min(earned, most); backlog > t.interval/2 {
		// The next frame needs room too.
		p.budget = min(p.budget, limit/2)
	}
	// A coarse picture is far better than a stale one, so a frame is skipped only if it cannot arrive.
	// The backlog may have been dropped rather than queued, so at first every other frame still goes.
	if p.budget = max(p.budget, leastFrame*share); earned < -share/2 || backlog > 2*hold || backlog > hold*4/3 && t.newest.count > 0 {
		p.budget = 0
	}
	// Where sound is much of the link, the queue is left to it.
	if t.sound.rateAt(now) > p.rate/2 && backlog > t.sound.plan.length {
		p.budget = 0
	}
	p.limit = max(limit, p.budget)
	return allotment{limit: p.limit, spare: hold - age - backlog - capacity.Time(p.budget)}
}

// Brief returns the terms for the next frame, which stands for interval and will take about
// encoding to code.
func (t *Transport) Brief(frame int64, interval, encoding, captured, now time.Duration) job.Brief {
	t.interval, t.encoding = interval, encoding
	regime := t.regime(now)
	regime.setRates(now)
	t.paceClasses(now)
	t.shareFeedback()
	t.reserveSound(now)
	t.repairAge = t.expectedRepair(now)
	brief := job.Brief{
		Frame: frame, Interval: xlayer.Seconds(interval.Seconds()),
		Connected: t.connected(now), OpenLoop: t.openLoop(now), Key: t.keyDue(now), Baseline: t.wantBaseline, Stock: t.protection.stock,
		IndependentSlices: t.independentSlices,
	}
	anchoring := t.anchorDue(now)
	var budget, usual, limit, lost, rescue, horizon float64
	for _, p := range t.paths {
		a := regime.allot(p, now-captured+encoding, now)
		if anchoring && !a.hard {
			a.spare -= t.anchor(p, a.spare, now)
		}
		brief.Hard, brief.Paths = a.hard, append(brief.Paths, t.describePath(p, a.spare, now))
		if usual += p.rate.Bytes(interval); p.budget > 0 {
			budget, limit = budget+p.budget, limit+a.limit
			terms := t.rescue(p, a.spare+regime.capacity(p).Time(p.budget))
			// A block needs rescue on the paths that lose its packets.
			lost += p.budget * p.loss.Share()
			rescue += p.budget * p.loss.Share() * float64(terms.Chance(terms.Left-a.spare, false))
			if !t.sharing() && p.rate >= t.widest() && brief.Connected && !a.hard {
				brief.Rescue, brief.Problem.Span = &terms, t.span(p, a.spare, now)
			}
			horizon += p.budget * (float64(p.loadedRTT()+roundLag)/float64(interval) + 1)
		}
	}
	if brief.Skip = budget == 0; !brief.Skip {
		brief.Problem.Rescue, brief.Horizon = xlayer.Probability(rescue/lost), horizon/budget
		if brief.OpenLoop {
			brief.Problem.Rescue, brief.Horizon = 0, float64(openLoopKeyInterval/2)/float64(interval)
		}
		brief.Fullness = budget / usual
		brief.Refresh = t.refresh(now)
		t.radio.room = limit
		t.fillMenu(&brief, budget, now)
		t.fundFirstKey(&brief, now)
		brief.Limit = brief.Problem.TimeBudget * xlayer.Seconds(limit/budget)
	}
	t.review(&brief, now)
	return brief
}
