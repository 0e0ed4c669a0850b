package sim_test

import (
	"errors"
	"testing"
	"time"

	"tightrope/internal/lab/sim"
	"tightrope/netem"
)

const ms = time.Millisecond

func bothWays(forward netem.Impairments) netem.Config {
	back := netem.Impairments{
		Delay: forward.Delay, Delays: forward.Delays, Step: forward.Step, Loss: forward.Loss, Fade: forward.Fade,
		TailJitter: forward.TailJitter, Bunch: forward.Bunch,
	}
	return netem.Config{Forward: forward, Reverse: back, Seed: 1}
}

func TestOneOrdinaryTraitCostsLittle(t *testing.T) {
	const rate, delay, latency, seconds = 1_000_000, 25 * ms, 250 * ms, 17
	clip := noisyScene(160, 128, 30, 5)
	plain, stats := steadyScore(t, clip, bothWays(netem.Impairments{Rate: rate, Delay: delay}), latency, 0)
	if share := float64(stats.Reverse.SentBytes) / float64(stats.Forward.SentBytes); share > 0.04 {
		t.Errorf("feedback is %.1f%% of what is sent", 100*share)
	}
	narrow := bothWays(netem.Impairments{Rate: rate, Delay: delay, Loss: 0.02})
	narrow.Reverse.Rate = 24_000
	for name, c := range map[string]struct {
		path netem.Config
		// The decibels that it may take off the mean and off the fifth percentile, and the share that it may drop.
		mean, worst, dropped float64
	}{
		"a policer":         {bothWays(netem.Impairments{Rate: rate, Delay: delay, Bucket: 20_000, Police: true}), 0.7, 3, 0.04},
		"a shaper":          {bothWays(netem.Impairments{Rate: rate, Delay: delay, Bucket: 20_000}), 0.5, 1.5, 0.01},
		"jitter":            {bothWays(netem.Impairments{Rate: rate, Delay: delay, TailJitter: 15 * ms, Queue: time.Second}), 0.7, 1.5, 0},
		"bunches":           {bothWays(netem.Impairments{Rate: rate, Delay: delay, Bunch: 20 * ms, TailJitter: 3 * ms, Queue: time.Second}), 0.7, 1.5, 0},
		"a longer route":    {bothWays(netem.Impairments{Rate: rate, Delays: []time.Duration{delay, 70 * ms}}), 0.5, 1.5, 0},
		"two packets":       {bothWays(netem.Impairments{Rate: rate, Delay: delay, QueueBytes: 3000}), 0.7, 1.5, 0.03},
		"a TCP transfer":    {bothWays(netem.Impairments{Rate: 2 * rate, Delay: delay, Rival: true, Queue: 100 * ms}), 3.5, 7, 0.08},
		"fades":             {bothWays(netem.Impairments{Rate: rate, Delay: delay, Loss: 0.05, Fade: 40 * ms}), 1.8, 6.5, 0.01},
		"a narrow way back": {narrow, 1.2, 4.5, 0.01},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// Whether a few more frames than a twentieth are spoiled is luck, so links of chance are run several times.
			runs := 1
			if c.path.Forward.Loss > 0 || c.path.Forward.TailJitter > 0 {
				runs = 4
			}
			var mean, worst, dropped float64
			for seed := range runs {
				c.path.Seed = uint64(seed + 1)
				got, stats := steadyScore(t, clip, c.path, latency, 0)
				mean, worst = mean+(plain.PSNR-got.PSNR)/float64(runs), worst+(plain.Worst-got.Worst)/float64(runs)
				dropped = max(dropped, float64(stats.Forward.Overflowed)/float64(stats.Forward.Sent))
				if ours := 8 * stats.Forward.DeliveredBytes / seconds; c.path.Forward.Rival && min(int(ours), stats.RivalGoodput) < 2*rate/3 {
					t.Errorf("we have %d bit/s, and the transfer %d", ours, stats.RivalGoodput)
				}
			}
			if t.Logf("%.2f and %.2f dB lost, %.3f dropped", mean, worst, dropped); mean > c.mean || worst > c.worst || dropped > c.dropped {
				t.Fail()
			}
		})
	}
}

func TestBurstsOfLossNeverHoldTheRateDownForLong(t *testing.T) {
	const rate = 250_000
	for seed := range uint64(12) {
		path, err := netem.NewPath(netem.Config{Forward: netem.Impairments{Rate: rate, Delay: 40 * ms, Loss: 0.1, Burst: 4}, Seed: seed + 1})
		if err != nil {
			t.Fatal(err)
		}
		world := &sim.World{Paths: []*netem.Path{path}}
		run := joinMetered(t, world, 0, 10)
		finish(t, run)
		if world.Close(); run.rate(2*time.Second, 10*time.Second) < 0.6*rate {
			t.Errorf("seed %d: %.0f bit/s", seed+1, run.rate(2*time.Second, 10*time.Second))
		}
	}
}

func TestAnOutageIsNotTakenForAPolicer(t *testing.T) {
	for seed := range uint64(6) {
		link := netem.Impairments{Rate: 500_000, Delay: 30 * ms, Loss: 0.1, Blackouts: []netem.Blackout{{Start: time.Duration(1500+100*seed) * ms, Length: 900 * ms}}}
		run := joinMetered(t, bottleneck(t, link), 0, 5)
		finish(t, run)
		if rate := run.rate(3500*ms, 5*time.Second); rate < 380_000 {
			t.Errorf("after an outage from %v the rate is %.0f bit/s", link.Blackouts[0].Start, rate)
		}
	}
}

func TestAPolicerThatPassedForThePathsOwnLossIsFoundByATest(t *testing.T) {
	for _, rate := range []int{400_000, 700_000} {
		// At first the losses are chance, and as heavy as the policer's will be.
		world := bottleneck(t, netem.Impairments{Rate: rate * 3 / 2, Delay: 30 * ms, Loss: 0.3})
		run := joinMetered(t, world, 0, 24)
		policed := bothWays(netem.Impairments{Rate: rate, Delay: 30 * ms, Bucket: 8000, Police: true})
		if err := errors.Join(world.Run(5*time.Second), world.Paths[0].Reconfigure(policed, 5*time.Second)); err != nil {
			t.Fatal(err)
		}
		finish(t, run)
		if share := run.rate(16*time.Second, 24*time.Second) / float64(rate); share < 0.8 || share > 1.15 {
			t.Errorf("%d bit/s is sent %.2f times over", rate, share)
		}
	}
}

func TestAPolicerFarUnderTheOldRateIsFoundAndKept(t *testing.T) {
	var dropped float64
	const runs = 8
	for i := range runs {
		rate, delay := 300_000+30_000*i, time.Duration(50+10*i)*ms
		world := bottleneck(t, netem.Impairments{Rate: 2_500_000, Delay: delay})
		run := joinMetered(t, world, 0, 14)
		policed := bothWays(netem.Impairments{Rate: rate, Delay: delay, Bucket: 8000, Police: true})
		if err := errors.Join(world.Run(4*time.Second), world.Paths[0].Reconfigure(policed, 4*time.Second), world.Run(7*time.Second)); err != nil {
			t.Fatal(err)
		}
		before := world.Paths[0].Stats().Forward
		finish(t, run)
		after := world.Paths[0].Stats().Forward
		dropped += float64(after.Overflowed-before.Overflowed) / float64(after.Sent-before.Sent) / runs
		if share := run.rate(7*time.Second, 14*time.Second) / float64(rate); share < 0.7 {
			t.Errorf("%d bit/s is sent %.2f times over", rate, share)
		}
	}
	if t.Logf("%.3f of the packets are dropped", dropped); dropped > 0.045 {
		t.Fail()
	}
}
