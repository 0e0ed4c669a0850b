package job

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestTheChanceOfARescueGrowsWithTheRounds(t *testing.T) {
	const ms = time.Millisecond
	r := Rescue{Round: 40 * ms, Lag: Lag{Mean: 20 * ms, Spread: 10 * ms}, Success: 0.8}
	// The first round fails thus with 70 ms left, and nearly only by its 20% with much more.
	late := 1 - 0.8*(1-math.Exp(-2))
	for left, want := range map[time.Duration]float64{0: 0, 50 * ms: 0, 70 * ms: 1 - late, 130 * ms: 1 - 0.2*late, 190 * ms: 1 - 0.04*late, time.Minute: 0.998} {
		if got := float64(r.Within(left)); math.Abs(got-want) > 1e-3 {
			t.Errorf("with %v left: %g, not %g", left, got, want)
		}
	}
	if got := (Rescue{}).Within(time.Second); got != 0 {
		t.Errorf("the zero value rescues with %g", got)
	}
}

func TestARescueAfterThePictureIsDueIsWorthLess(t *testing.T) {
	const ms = time.Millisecond
	r := Rescue{Margin: 25 * ms, Round: 60 * ms, Interval: 30 * ms, Lag: Lag{Mean: 10 * ms, Spread: ms}, Success: 0.8}
	// The frame crosses in 20 ms, and a resend comes 70 later.
	for left, want := range map[time.Duration][2]float64{125 * ms: {0.8, 0.8}, 105 * ms: {0.6, 0.6}, 75 * ms: {0, 0.6}, 45 * ms: {0, 0}} {
		r.Left = left
		for i, oneSlice := range []bool{false, true} {
			if got := float64(r.Chance(20*ms, oneSlice)); math.Abs(got-want[i]) > 1e-3 {
				t.Errorf("with %v left, one slice %t: %g, not %g", left, oneSlice, got, want[i])
			}
		}
	}
}

func TestTheLagLearnsHowOftenARoundIsInTime(t *testing.T) {
	const ms, samples = time.Millisecond, 4000
	for name, c := range map[string]struct{ least, tail time.Duration }{"a slow way back": {40 * ms, 3 * ms}, "fades": {5 * ms, 40 * ms}} {
		random, left := rand.New(rand.NewPCG(1, 1)), c.least+2*c.tail
		var lag Lag
		var foretold float64
		for range samples {
			lag.Add(c.least + time.Duration(random.ExpFloat64()*float64(c.tail)))
			foretold += lag.within(left) / samples
		}
		if want := 1 - math.Exp(-2); math.Abs(foretold-want) > 0.03 {
			t.Errorf("%s: %.3f of rounds are foretold to be in time, and %.3f are", name, foretold, want)
		}
	}
}

func TestOptimismBringsThePromiseToWhatHappens(t *testing.T) {
	const ms, blocks = time.Millisecond, 5000
	for _, failing := range []float64{0.05, 0.1, 0.4} {
		r, random := Rescue{Round: 40 * ms, Lag: Lag{Mean: 10 * ms, Spread: ms}, Success: 0.9}, rand.New(rand.NewPCG(1, 1))
		var foretold float64
		for range blocks {
			promised := r.Within(80 * ms)
			r.Optimism.Add(promised, random.Float64() < failing)
			foretold += float64(1-promised) / blocks
		}
		if math.Abs(foretold/failing-1) > 0.15 {
			t.Errorf("%.3f of rescues are foretold to fail, and %g do", foretold, failing)
		}
	}
}
