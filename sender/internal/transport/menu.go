package transport

import (
	"slices"
	"time"

	"tightrope/internal/session/sliding"
	"tightrope/proto"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// menu is the link options of the last brief, kept for the resends decided before the next.
type menu struct {
	links          []xlayer.Link
	routes         []job.Route
	wired          xlayer.Gilbert
	overhead, span int
	// resending says that there is time for a resend.
	resending bool
	// beatTag is the link option for heartbeats.
	beatTag xlayer.Tag
}

// wired is the loss to plan for on a path.
func (t *Transport) wired(p *path, now time.Duration) xlayer.Gilbert {
	if t.protection.stock {
		return xlayer.Gilbert{}
	}
	if known := t.config.Oracle.PathLoss; known != nil && t.started {
		return known[p.index]
	}
	if t.heard < 0 || !t.connected(now) && t.config.AssumedLoss > 0 {
		return xlayer.Gilbert{Loss: xlayer.Probability(t.config.AssumedLoss)}
	}
	return p.control.Expected(now)
}

// fillMenu completes the brief's problem, for a budget in bytes.
func (t *Transport) fillMenu(brief *job.Brief, budget float64, now time.Duration) {
	problem, first := &brief.Problem, t.paths[0]
	problem.Overhead, problem.MaxPayload = ipHeader+t.config.Wrapping+proto.UsualHeader, t.config.MTU-proto.MaxHeader
	problem.Wired = t.wired(first, now)
	all := uint8(1<<len(t.paths) - 1)
	tags := []xlayer.Tag{0}
	switch r := &t.radio; {
	case r.active(now):
		problem.Links, tags = r.menu(t.hold(first))
		problem.Overhead += proto.TagHeader - r.medium.HeaderSaving
		problem.TimeBudget = xlayer.Seconds(r.nominal().Seconds(budget))
		if allowed := r.costRate(t.Energy) * xlayer.Cost(min(problem.TimeBudget, brief.Interval)); allowed > 0 {
			paid := min(r.costDebt, allowed/2)
			problem.CostBudget, r.costDebt = allowed-paid, min(r.costDebt-paid, allowed)
		}
	case len(t.paths) > 1:
		t.bond(brief, now)
	default:
		problem.Links = []xlayer.Link{{TimePerByte: xlayer.Seconds(first.rate.Seconds(1))}}
		problem.TimeBudget = xlayer.Seconds(first.rate.Seconds(budget))
	}
	t.offerPackets(brief, budget, now)
	if shape := t.config.Oracle.Shape; shape != nil {
		problem.Links = slices.Clone(problem.Links)
		tags = shape(brief.Frame, problem, slices.Clone(tags))
	}
	for _, tag := range tags[min(len(brief.Routes), len(tags)):] {
		brief.Routes = append(brief.Routes, job.Route{Tag: tag, Paths: all})
	}
	t.menu = menu{
		links: problem.Links, routes: brief.Routes, wired: problem.Wired, overhead: problem.Overhead, span: problem.Span,
		resending: problem.Rescue > 0,
	}
	if t.radio.active(now) {
		t.menu.beatTag = t.radio.medium.Resolve(0)
	}
}

const (
	// leastPayload is where headers take a quarter of a packet.
	leastPayload = 170
	// finestCut is the most packets that a frame is cut into for the sake of finer parity.
	finestCut = 20
	// payloadInterval is the frames between changes of size under sliding parity, which is as long as its longest packet.
	// Its turn falls between those of the frames that are cut for measuring.
	payloadInterval = 8
)

// offerPackets sets the menus of packet sizes and of parity.
func (t *Transport) offerPackets(brief *job.Brief, budget float64, now time.Duration) {
	problem := &brief.Problem
	largest := problem.MaxPayload
	if t.sharing() {
		largest = t.bondedPayload()
	} else if problem.Span > 1 {
		largest -= sliding.Header(longestSpan)
	}
	// It takes two packets to measure a path, so now and then a frame is cut that would fit in one.
	// If the frames have fallen short of that, the cut is finer.
	due, each := brief.Frame%4 == 0, int(budget*3/5)
	if t.sentAt-t.trainAt > 8*t.interval {
		due, each = true, int(budget/4)
	}
	if due && !brief.Hard && !t.sharing() && int(budget) < 2*largest {
		largest = min(largest, max(each, leastPayload/4))
	}
	problem.Payloads = []int{largest}
	switch {
	case brief.Stock || brief.OpenLoop && t.heard < 0 && t.config.AssumedLoss == 0:
		problem.Parity = []int{0}
	case t.fading(problem.Wired, now):
		// Smaller packets would only be lost in greater numbers. Parity would mend only the short fades, as resends do.
		if slices.ContainsFunc(t.paths, t.repairsInTime) {
			problem.Parity, problem.Span = []int{0}, 0
		}
	case problem.Wired.Loss < lossy && problem.Links[0].Loss == nil:
	case problem.Span > 1 && t.payload > 0 && brief.Frame%payloadInterval != 1:
		problem.Payloads[0] = min(largest, max(t.payload, int(budget)/finestCut))
	default:
		t.offerFinerCuts(brief, int(budget))
	}
}

// offerFinerCuts adds the smaller packets and the stripes, with which parity can be dosed more finely.
func (t *Transport) offerFinerCuts(brief *job.Brief, budget int) {
	problem := &brief.Problem
	for size := problem.Payloads[0] * 2 / 3; size >= leastPayload && budget <= finestCut*size; size = size * 2 / 3 {
		problem.Payloads = append(problem.Payloads, size)
	}
	if brief.Connected && !brief.Hard && len(t.paths) == 1 && problem.Span <= 1 {
		fewest := budget/problem.MaxPayload + 1
		for _, count := range []int{fewest + 1, fewest*3/2 + 2} {
			if count <= 2*finestCut && count*problem.MaxPayload <= proto.MaxStriped {
				problem.Stripes = append(problem.Stripes, count)
			}
		}
	}
}

// fading says that runs of losses are so long that they last a time, and not a number of packets as the optimiser reckons.
func (t *Transport) fading(wired xlayer.Gilbert, now time.Duration) bool {
	const leastMemory = 0.78 // runs of four or five
	return wired.Memory > leastMemory && !t.sharing() && !t.config.Slotted && !t.radio.active(now)
}
