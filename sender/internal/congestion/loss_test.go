package congestion

import (
	"math"
	"math/rand/v2"
	"testing"
)

func feedGilbert(l *Loss, random *rand.Rand, packets int, loss, burst float64) {
	bad := false
	for range packets {
		if bad {
			bad = random.Float64() >= 1/burst
		} else {
			bad = random.Float64() < loss/(1-loss)/burst
		}
		l.Add(bad, 0)
	}
}

func TestTheModelFindsLossAndBurstsAndKnowsItsOwnError(t *testing.T) {
	for _, c := range []struct{ loss, burst float64 }{{0.05, 1 / 0.95}, {0.05, 3}, {0.2, 1.25}, {0.2, 4}} {
		const runs = 200
		var loss, burst, squaredError, doubt float64
		for seed := range uint64(runs) {
			var l Loss
			feedGilbert(&l, rand.New(rand.NewPCG(seed, 1)), 3000, c.loss, c.burst)
			model := l.Model()
			loss, burst, doubt = loss+float64(model.Loss)/runs, burst+l.Burst()/runs, doubt+model.Doubt/runs
			squaredError += math.Pow(float64(model.Loss)-c.loss, 2) / runs
		}
		if math.Abs(loss/c.loss-1) > 0.1 || math.Abs(burst/c.burst-1) > 0.15 {
			t.Errorf("%+v is estimated as loss %.3f in bursts of %.2f", c, loss, burst)
		}
		if ratio := doubt / math.Sqrt(squaredError); ratio < 0.8 || ratio > 2 {
			t.Errorf("%+v: the doubt is %.2f times the real error", c, ratio)
		}
	}
}

func TestTheModelFollowsAChangeWithinThreeHundredPackets(t *testing.T) {
	var l Loss
	random := rand.New(rand.NewPCG(1, 1))
	feedGilbert(&l, random, 3000, 0.002, 1)
	feedGilbert(&l, random, 300, 0.25, 1.33)
	if share := l.Share(); share < 0.15 {
		t.Errorf("after a rise to 25%%, the estimate is %.3f", share)
	}
	feedGilbert(&l, random, 300, 0.002, 1)
	if share := l.Share(); share > 0.08 {
		t.Errorf("after a fall to nearly none, the estimate is %.3f", share)
	}
}

func TestALinkThatHasChangedBeforeIsDoubtedAndFollowedSooner(t *testing.T) {
	const runs = 20
	var doubt, share [2]float64
	for seed := range uint64(runs) {
		for kind, bad := range []float64{0.001, 0.2} {
			var l Loss
			random := rand.New(rand.NewPCG(seed, 1))
			for range 4 {
				feedGilbert(&l, random, 500, bad, 1/(1-bad))
				feedGilbert(&l, random, 500, 0.001, 1)
			}
			doubt[kind] += l.Model().Doubt / runs
			feedGilbert(&l, random, 20, 0.2, 1.25)
			share[kind] += l.Share() / runs
		}
	}
	if doubt[0] > 0.005 || doubt[1] < 0.02 || share[1] < 0.1 || share[1] < share[0] {
		t.Errorf("steady and restless: doubts of %.3f, and 20 packets into a loss of 20%% estimates of %.3f", doubt, share)
	}
}
