package xlayer

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestInTurnSaysWhatEnumerationFinds(t *testing.T) {
	var s Solver
	rapid.Check(t, func(t *rapid.T) {
		p := smallProblem("links without parity", rapid.Uint64().Draw(t, "seed"))
		p.Rescue, p.CostBudget = 0, 0
		missed := s.Solve(p).Missed
		plan := s.SolveInTurn(p, nil)
		if want, _ := enumerate(p, plan); !nearly(float64(plan.Distortion), want.distortion) || !nearly(float64(plan.Time), want.time) || plan.Missed != missed {
			t.Fatalf("plan %+v, but enumeration finds %+v", plan, want)
		}
	})
}

func TestInTurnUsesEachSlicesChannelAndNoLaterOne(t *testing.T) {
	var knowing, blind, used float64
	const frames = 30
	for seed := range uint64(frames) {
		d := newDice(seed)
		p := &Problem{Slices: d.slices(9, 20, 20, 900), Payloads: []int{1200}, TimeBudget: 9 * 200}
		// The quick link is clean or useless, by turns at random.
		lossy := func(loss Probability) []Link {
			return []Link{{TimePerByte: 2}, {TimePerByte: 0.5, Loss: func(int) Probability { return loss }}}
		}
		p.Links = lossy(0.5)
		links := make([][]Link, len(p.Slices))
		for k := range links {
			links[k] = lossy(Probability(d.IntN(2)))
		}
		blind += float64(new(Solver).Solve(p).Distortion)
		plan := new(Solver).SolveInTurn(p, links)
		knowing, used = knowing+float64(plan.Distortion), used+float64(plan.Time/p.TimeBudget)/frames
		links[8] = lossy(0.3)
		if other := new(Solver).SolveInTurn(p, links); plan.Missed || !slices.Equal(plan.Slices[:8], other.Slices[:8]) {
			t.Errorf("seed %d: %+v, then %+v", seed, plan, other)
		}
	}
	t.Logf("distortion %.2f of the blind plan's, in %.2f of the time", knowing/blind, used)
	if knowing > 0.8*blind || used < 0.85 {
		t.Fail()
	}
}

func TestSequentialIsNoBetterThanIntegrated(t *testing.T) {
	var s Solver
	var sequential, integrated, unprotected float64
	for seed := range uint64(30) {
		d := newDice(seed)
		p := &Problem{
			Slices: d.slices(9, 12, 20, 900), Links: []Link{{TimePerByte: 1}}, Wired: Gilbert{Loss: Probability(d.between(0.02, 0.2))},
			Payloads: []int{1200}, Parity: []int{0, 1, 2, 4, 7}, TimeBudget: 3000,
		}
		two := s.SolveSequential(p)
		if two.Missed || two.Time > p.TimeBudget {
			t.Errorf("seed %d: %+v", seed, two)
		}
		sequential += float64(two.Distortion)
		integrated += float64(s.Solve(p).Distortion)
		p.Parity = []int{0}
		unprotected += float64(s.Solve(p).Distortion)
	}
	if integrated >= sequential || sequential >= unprotected {
		t.Errorf("integrated %v, sequential %v, no parity %v", integrated, sequential, unprotected)
	}
}

func TestDriftBuysAnEnhancementParity(t *testing.T) {
	p := &Problem{
		Slices: []Slice{{Options: []Option{{Bytes: 100, Received: 100}}, Moved: 200, Copied: 200}}, Links: []Link{{TimePerByte: 1}},
		Wired: Gilbert{Loss: 0.2}, Payloads: []int{500}, Parity: []int{0, 1}, TimeBudget: 610,
	}
	for parity, drift := range []Distortion{0, 200} {
		var s TwoLayerSolver
		enhance := func(_, _ int) []Option {
			return []Option{{Received: 100 + drift}, {Bytes: 200, Received: 80}, {Bytes: 400, Received: 50}}
		}
		if _, upper := s.Solve(p, 200, enhance); len(upper.Parity) != parity {
			t.Errorf("with a drift of %v the enhancement is %+v", drift, upper)
		}
	}
}

func TestTwoLayersAgainstExhaustiveSearch(t *testing.T) {
	var s TwoLayerSolver
	var short gaps
	for seed := range uint64(40) {
		d := newDice(seed)
		p := &Problem{
			Slices: d.slices(2, 3, 60, 200), Links: []Link{{TimePerByte: 1}}, Wired: d.bursts(),
			Payloads: []int{500}, Parity: []int{0, 1, 2}, TimeBudget: Seconds(d.between(600, 1400)),
		}
		enhance := func(k, option int) []Option {
			base := p.Slices[k].Options[option].Received
			return []Option{{}, {Bytes: 90, Received: base / 2}, {Bytes: 200, Received: base / 4}}
		}
		frame := func(base, enhancement Plan) (sum totals) {
			upper := *p
			upper.Slices = nil
			for k, c := range base.Slices {
				upper.Slices = append(upper.Slices, Slice{Options: enhance(k, c.Option)})
			}
			sum, lost := enumerate(p, base)
			more, alsoLost := enumerate(&upper, enhancement)
			for k, c := range base.Slices {
				gain := p.Slices[k].Options[c.Option].Received - upper.Slices[k].Options[enhancement.Slices[k].Option].Received
				sum.distortion -= (1 - lost[k]) * (1 - alsoLost[k]) * float64(gain)
			}
			sum.time += more.time
			return sum
		}
		plan := func(i int) Plan {
			return Plan{Slices: []Choice{{Option: i % 3}, {Option: i / 3 % 3}}, Parity: make([]int, i/9), Payload: 500}
		}
		baseBudget, best := p.TimeBudget*0.7, math.Inf(1)
		for i := range 27 * 27 {
			if sum := frame(plan(i%27), plan(i/27)); sum.time <= float64(p.TimeBudget) && transcribe(p, plan(i%27)).sum.time <= float64(baseBudget) {
				best = min(best, sum.distortion)
			}
		}
		base, enhancement := s.Solve(p, baseBudget, enhance)
		if got := frame(base, enhancement); !nearly(got.distortion, float64(enhancement.Distortion)) || got.time > float64(p.TimeBudget) || base.Time > baseBudget {
			t.Errorf("seed %d: %+v and %+v come to %+v", seed, base, enhancement, got)
		}
		short.add(float64(enhancement.Distortion), best)
	}
	// The layers are solved in turn, which can miss a coarse trade between them: 2% is 0.09 dB.
	short.check(t, 0.02, 0.25)
}

func TestSpreadEnergyAgainstExhaustiveSearch(t *testing.T) {
	var short gaps
	for seed := range uint64(100) {
		d := newDice(seed)
		links, budget := d.radios(3), Cost(d.between(700, 4000))
		var packets []Refinement
		for range 5 {
			packets = append(packets, Refinement{Bytes: 100 + d.IntN(100), Gain: Distortion(d.between(1, 5))})
		}
		gain := func(chosen []int) (sum float64) {
			cost, arrives := 0.0, 1.0
			for i, l := range chosen {
				arrives *= 1 - links[l].lossAt(packets[i].Bytes)
				sum += arrives * float64(packets[i].Gain)
				if cost += links[l].carry(float64(packets[i].Bytes)).cost; cost > float64(budget) {
					return 0
				}
			}
			return sum
		}
		var search func(chosen []int) float64
		search = func(chosen []int) float64 {
			best := gain(chosen)
			for l := 0; l < len(links) && len(chosen) < len(packets); l++ {
				best = max(best, search(append(chosen, l)))
			}
			return best
		}
		chosen, got := SpreadEnergy(packets, links, budget)
		if !nearly(gain(chosen), float64(got)) {
			t.Errorf("seed %d: %v gains %v, not %v", seed, chosen, gain(chosen), got)
		}
		short.add(search(nil)+certain, float64(got)+certain)
	}
	short.check(t, 0.001, 0.02)
}
