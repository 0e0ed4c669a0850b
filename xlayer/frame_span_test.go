package xlayer

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// spanned is a one-slice plan's totals, from those of a block that holds the slice span times.
func spanned(p *Problem, option, parity int) totals {
	long, plan := *p, Plan{Payload: p.Payloads[0], Parity: make([]int, parity)}
	long.Slices, plan.Slices = slices.Repeat(p.Slices, p.Span), slices.Repeat([]Choice{{Option: option}}, p.Span)
	all, losses := enumerate(&long, plan)
	received := float64(p.Slices[0].Options[option].Received)
	return totals{distortion: received + losses[0]*(float64(p.Slices[0].Copied)-received), time: all.time / float64(p.Span)}
}

func TestFramesThatShareParityAgainstExhaustiveSearch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var solver Solver
	protected := 0
	for range 100 {
		p := &Problem{
			Slices: []Slice{{Copied: Distortion(500 + random.IntN(5000)), Options: []Option{{Bytes: 90, Received: 100}, {Bytes: 150, Received: 70}, {Bytes: 200, Received: 50}}}},
			Links:  []Link{{TimePerByte: 1}}, Wired: Gilbert{Loss: Probability(0.2 * random.Float64()), Memory: random.Float64() / 2},
			Overhead: 10, Payloads: []int{100}, Parity: []int{0, 1, 2, 3, 4}, Span: 2 + random.IntN(2), Rescue: Probability(random.Float64() / 2),
		}
		prices, least := Prices{Time: 0.05 + random.Float64()/2}, math.Inf(1)
		for option := range p.Slices[0].Options {
			for _, parity := range p.Parity {
				least = min(least, spanned(p, option, parity).at(prices))
			}
		}
		plan := solver.SolveAt(p, prices)
		want := spanned(p, plan.Slices[0].Option, len(plan.Parity))
		if plan.Span != p.Span || !nearly(float64(plan.Distortion), want.distortion) || !nearly(float64(plan.Time), want.time) || !nearly(want.at(prices), least) {
			t.Errorf("%+v: %+v should total %+v, and the least Lagrangian is %g", p, plan, want, least)
		}
		protected += min(len(plan.Parity), 1)
	}
	if protected < 50 {
		t.Errorf("only %d plans had parity", protected)
	}
}
