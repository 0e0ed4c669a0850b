package transport

import (
	"slices"
	"time"

	"tightrope/proto"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// menu is the link options of the last brief, kept for the resends decided before the next.
type menu struct {
	links    []xlayer.Link
	routes   []job.Route
	wired    xlayer.Gilbert
	overhead int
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
	t.offerPackets(brief, budget)
	if shape := t.config.Oracle.Shape; shape != nil {
		problem.Links = slices.Clone(problem.Links)
		tags = shape(brief.Frame, problem, slices.Clone(tags))
	}
	for _, tag := range tags[min(len(brief.Routes), len(tags)):] {
		brief.Routes = append(brief.Routes, job.Route{Tag: tag, Paths: all})
	}
	t.menu = menu{
		links: problem.Links, routes: brief.Routes, wired: problem.Wired, overhead: problem.Overhead,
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
)

// offerPackets sets the menus of packet sizes and of parity.
func (t *Transport) offerPackets(brief *job.Brief, budget float64) {
	problem := &brief.Problem
	largest := problem.MaxPayload
	if t.sharing() {
		largest = t.bondedPayload()
	}
	// It takes two packets to measure a path, so now and then a frame is cut that would fit in one.
	due := brief.Frame%4 == 0 || t.sentAt-t.trainAt > 8*t.interval
	if each := int(budget); due && !brief.Hard && !t.sharing() && each < 2*largest {
		largest = min(largest, max(each*2/5, leastPayload/4))
	}
	problem.Payloads = []int{largest}
	if brief.Stock || brief.OpenLoop && t.heard < 0 && t.config.AssumedLoss == 0 {
		problem.Parity = []int{0}
		return
	}
	if problem.Wired.Loss < lossy && problem.Links[0].Loss == nil {
		return
	}
	for size := largest * 2 / 3; size >= leastPayload && int(budget) <= finestCut*size; size = size * 2 / 3 {
		problem.Payloads = append(problem.Payloads, size)
	}
	if brief.Connected && !brief.Hard && len(t.paths) == 1 {
		fewest := int(budget)/problem.MaxPayload + 1
		for _, count := range []int{fewest + 1, fewest*3/2 + 2} {
			if count <= 2*finestCut && count*problem.MaxPayload <= proto.MaxStriped {
				problem.Stripes = append(problem.Stripes, count)
			}
		}
	}
}
