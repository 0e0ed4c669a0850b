package coder

import (
	"math"
	"testing"

	"tightrope/xlayer"
)

func TestDamageIsTheSumOfWhatEachFrameKeeps(t *testing.T) {
	for _, refreshed := range []float64{0, 0.3, 1} {
		var sum float64
		for frames, left := 1.0, 1.0; frames < 30; frames, left = frames+1, left*retained*(1-refreshed) {
			if sum += left; math.Abs(spoils(frames, refreshed)-sum) > 1e-9 {
				t.Errorf("over %g frames with %g refreshed: %g, not %g", frames, refreshed, spoils(frames, refreshed), sum)
			}
		}
	}
}

func TestALossCountsForLessWhereFinePixelsServeLonger(t *testing.T) {
	plan := xlayer.Plan{Slices: make([]xlayer.Choice, 2), Time: 0.5, Cost: 1}
	for distortion, service := range map[float64]float64{1: 1, 300 / elasticity: 3, 1e6: 8} {
		p := newPropagation()
		for range 200 {
			p.learn(plan, xlayer.Prices{Time: 120, Cost: 40}, distortion, 1)
		}
		if got := p.fresh(1); math.Abs(got-1/service) > 1e-6 || math.Abs(p.inherited(3)-(1+retained/2)/service) > 1e-6 {
			t.Errorf("at a distortion of %g a loss counts for %g and drift for %g", distortion, got, p.inherited(3))
		}
	}
}

func TestLossesThatAreFoundLateCountForLonger(t *testing.T) {
	prompt, late := newPropagation(), newPropagation()
	for range 100 {
		late.learnHorizon(6, 3.5)
	}
	if math.Abs(late.fresh(3.5)-prompt.fresh(6)) > 1e-6 {
		t.Errorf("a loss counts for %g, and not %g", late.fresh(3.5), prompt.fresh(6))
	}
}

func TestOnlyAViewerDiscountsALargeError(t *testing.T) {
	for _, c := range []struct{ severity, power, want float64 }{{80, 1, 1}, {1e-6, 0.25, 1}, {80, 0.25, 0.1}} {
		if got := annoyance(c.severity, c.power); math.Abs(got-c.want) > 1e-5 {
			t.Errorf("%+v: got %g", c, got)
		}
	}
}
