package coder

import (
	"math"

	"tightrope/xlayer"
)

const (
	// retained is the share of an error's energy that a predicted picture keeps: ROPE's gains, over a
	// usual mix of vectors. The experiments' damage_frames columns check it.
	retained = 0.96
	// elasticity is the percentage by which distortion falls, in the long run, for one percent more rate.
	elasticity = 1.1
	// A viewer minds squared error to this power. At 1 the rare bad moment would outweigh all the rest, and
	// near 0, as in a mean of decibels, it would hardly count.
	viewerPower = 0.25
)

// propagation estimates what an error in one frame costs the frames that are predicted from it.
type propagation struct {
	// refreshed is the share of slices that have lately not been predicted from the previous picture.
	refreshed float64
	// service is how many frames a picture's own quantisation counts for: a still scene keeps its fine
	// pixels, where a busy one soon replaces them.
	service float64
	// delay is how many frames later than a round trip losses have come to be known, as when resends fail.
	delay float64
}

func newPropagation() propagation { return propagation{service: 2.5} }

// spoils is how many times over an error is seen in this many frames, while a share of each is refreshed.
func spoils(frames, refreshed float64) float64 {
	kept := retained * (1 - refreshed)
	return (1 - math.Pow(kept, frames)) / (1 - kept)
}

// fresh is what a loss's error counts for, against quantisation, if it is mended after horizon frames.
// It takes no credit for refreshes, which its own risk calls for and which are not free.
func (p *propagation) fresh(horizon float64) float64 { return spoils(horizon+p.delay, 0) / p.service }

// inherited is the same for the drift from earlier frames, which on average is half way to its mending.
func (p *propagation) inherited(horizon float64) float64 {
	return spoils((horizon+p.delay+1)/2, p.refreshed) / p.service
}

// learn takes a frame's plan, its quantisation error, and how many of its slices are refreshed. The prices are
// what this frame alone would gain from more budget. The stream gains more, and the ratio is the service.
func (p *propagation) learn(plan xlayer.Plan, prices xlayer.Prices, distortion float64, refreshed int) {
	const trust, longest = 0.1, 8
	p.refreshed += trust * (float64(refreshed)/float64(len(plan.Slices)) - p.refreshed)
	if worth := prices.Time*float64(plan.Time) + prices.Cost*float64(plan.Cost); worth > 0 {
		p.service *= math.Pow(min(max(elasticity*distortion/worth, 1), longest)/p.service, trust)
	}
}

// learnHorizon takes the frames that a loss has spoiled, beside those that it was to.
func (p *propagation) learnHorizon(spoiled, horizon float64) {
	// A stall says little of the next loss.
	const trust, most = 0.25, 4
	p.delay += trust * (min(max(spoiled-horizon, -0.9), most) - p.delay)
}

// annoyance is what an error counts for against its energy, if it adds this many times the usual distortion.
func annoyance(severity, power float64) float64 {
	return (math.Pow(1+severity, power) - 1) / (power * severity)
}
