package experiment

import (
	"bytes"
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"tightrope/internal/app/source"
	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
	"tightrope/xlayer"
)

func sceneTrial(t *testing.T, e Experiment, frames int) Trial {
	t.Helper()
	clip, err := sim.LoadClip(t.Context(), "test", source.Options{Size: e.Size, FPS: e.FPS, Frames: frames})
	if err != nil {
		t.Fatal(err)
	}
	return Trial{Clip: clip, Frames: frames, Seed: 1}
}

func runCase(t *testing.T, e Experiment, trial Trial, setting, system string) Result {
	t.Helper()
	at := slices.IndexFunc(e.Cases, func(c Case) bool { return c.Setting == setting && c.System == system })
	if at < 0 {
		t.Fatalf("%s has no %s at %s", e.Name, system, setting)
	}
	result, err := e.Cases[at].Run(trial)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// setting runs every system at one setting, and returns their rows, the joint one's first.
func setting(t *testing.T, e Experiment, name string, frames, runs int) []Row {
	t.Helper()
	e.Cases = slices.DeleteFunc(e.Cases, func(c Case) bool { return c.Setting != name })
	report, err := e.Run(t.Context(), Options{Clip: sceneTrial(t, e, frames).Clip, Frames: frames, Runs: 1, CloseRuns: runs, Seed: 1})
	if err != nil || len(report.Rows) < 2 {
		t.Fatalf("%d systems at %s: %v", len(report.Rows), name, err)
	}
	return report.Rows
}

func TestTheJointChoiceIsLevelWithTheBestBaselineOrAhead(t *testing.T) {
	const level = -0.25
	var misjudged []float64
	for _, c := range []struct {
		e       Experiment
		setting string
		// lead is the least over any other system, in dB of squared error. Runs this short leave the decoded
		// lead to a few losses, so it has its interval's benefit of the doubt, and the planned one none.
		lead, costBudget float64
	}{
		{jointCoding(), "loss=25% rate=480k", level, 0},
		{hybridARQ(), "loss=10% rtt=3", 0.3, 0},
		{productFEC(), "loss=20% snr=10dB", 0.5, xlayer.ReferencePower},
		{unequalProtection(), "snr=12dB", level, xlayer.ReferencePower},
		{powerAndCoding(), "snr=20dB", level, xlayer.ReferencePower},
		{modulation(), "snr=25dB", 0.3, 0},
		{downsampling(), "snr=10dB bandwidth=100kHz", level, 0},
		{diffServ(), "budget=1.8", level, 1.8 * diffServRate},
	} {
		t.Run(c.e.Name, func(t *testing.T) {
			rows := setting(t, c.e, c.setting, 20, 4)
			for i, row := range rows {
				ours, theirs := rows[0].Audit.MSE, row.Audit.MSE
				planned := 10 * math.Log10(theirs.Planned/theirs.Over*ours.Over/ours.Planned)
				if i > 0 && (!(planned >= c.lead) || row.Lead.Mean+row.Lead.Margin < c.lead) {
					t.Errorf("%s leads %s by %v dB, and planned to by %.2f", rows[0].System, row.System, row.Lead, planned)
				}
				used := checkCharge(t, row.Result, "airtime", 1)
				if c.costBudget > 0 && row.System != "min-cost" {
					used = max(used, checkCharge(t, row.Result, "cost", c.costBudget))
				}
				if i == 0 && used < 0.8 {
					t.Errorf("%s uses no more than %.2f of either budget", row.System, used)
				}
			}
			misjudged = append(misjudged, 10*math.Log10(rows[0].Audit.MSE.Planned/rows[0].Audit.MSE.Real))
		})
	}
	if !(math.Abs(stat.Mean(misjudged, nil)) < 0.5) {
		t.Errorf("the planned distortions exceed the decoded by %.2f dB", misjudged)
	}
}

func TestStripesSaveHeadersAtALowRate(t *testing.T) {
	if rows := setting(t, packetization(), "loss=0% rate=120k", 16, 1); rows[1].Lead.Mean > -0.5 {
		t.Errorf("%s leads %s by %v dB", rows[0].System, rows[1].System, rows[1].Lead)
	}
}

func TestChoosingThePowerBeatsAFixedOneAtEveryCodeRate(t *testing.T) {
	for _, row := range setting(t, power(), "snr=8dB", 16, 4) {
		if weak := row.System == "fixed-2/3" || row.System == "fixed-4/5"; row.Lead.Mean < -0.25 || weak && row.Lead.Mean < 0.5 {
			t.Errorf("%s leads %s by %v dB", row.Joint, row.System, row.Lead)
		}
	}
}

// checkCharge returns the share of a budget that the relay charged, which the plans must have foreseen.
func checkCharge(t *testing.T, result Result, column string, budget float64) float64 {
	t.Helper()
	// Plans leave out heartbeats, and the longer header of one packet in each 60 ms.
	const unplanned = 0.03
	charged, planned := result.Value(column)/budget, result.Value("planned_"+column)/budget
	if !(math.Abs(charged-planned) < unplanned) || planned > 1+1e-6 && result.Value("missed_pct") == 0 {
		t.Errorf("%s: %.3f of the budget was planned, and %.3f charged", column, planned, charged)
	}
	return charged
}

func TestLeastCostIsCheaperForTheSamePicture(t *testing.T) {
	e := diffServ()
	trial := sceneTrial(t, e, 16)
	const runs = 5
	var saved, lost float64
	for trial.Seed = 1; trial.Seed <= runs; trial.Seed++ {
		least, fixed := runCase(t, e, trial, "budget=2.7", "min-cost"), runCase(t, e, trial, "budget=2.7", "fixed-AF41")
		saved, lost = saved+(1-least.Value("cost")/fixed.Value("cost"))/runs, lost+(fixed.PSNR-least.PSNR)/runs
	}
	if saved < 0.03 || math.Abs(lost) > 0.7 {
		t.Errorf("min-cost saves %.0f%%, and loses %.2f dB", 100*saved, lost)
	}
}

func TestABudgetThatCannotBeKeptIsCounted(t *testing.T) {
	// A slice and its parity alone take longer than a frame at this rate.
	p := internet(20_000, 0)
	p.parity = []int{7}
	p.modes = paperModes[:1]
	result, err := p.run(sceneTrial(t, jointCoding(), 6))
	if err != nil || result.Value("missed_pct") == 0 {
		t.Errorf("%+v, %v", result, err)
	}
}

func TestTheSeedAloneDecidesTheBytes(t *testing.T) {
	e := productFEC()
	e.Cases = e.Cases[4:6]
	trial := sceneTrial(t, e, 8)
	output := func(cores int, seed uint64) string {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		report, err := e.Run(t.Context(), Options{Clip: trial.Clip, Frames: trial.Frames, Runs: 2, Seed: seed})
		var out bytes.Buffer
		if err != nil || report.WriteCSV(&out) != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	if one, four, other := output(1, 7), output(4, 7), output(4, 8); one != four || one == other {
		t.Errorf("on one core:\n%son four:\n%swith another seed:\n%s", one, four, other)
	}
}

func TestALiveSenderLearnsTheMediumAndKeepsItsBudgets(t *testing.T) {
	const frames, energy = 60, 2
	trial := sceneTrial(t, power(), frames)
	for _, kind := range []xlayer.MediumKind{xlayer.RCPC, xlayer.MCS, xlayer.DiffServ} {
		for _, trials := range []int{1, 4} {
			medium, way := xlayer.Medium{Kind: kind, Rate: 400_000, SNR: 12}, netem.Impairments{Delay: 20 * time.Millisecond}
			planned := 0
			watch := &study.Options{Menu: study.Menu{Trials: trials}, Tracer: study.Tracer{OnFrame: func(f study.Frame) {
				if f.Tags[0].Kind() != kind {
					return
				}
				planned++
				if over := f.Plan.Time > 1.001*f.Problem.TimeBudget || f.Plan.Cost > 1.001*f.Problem.CostBudget; over && !f.Missed {
					t.Errorf("%v: frame %d is over budget, and not counted", kind, f.Number)
				}
			}}}
			config := sender.Config{Latency: 150 * time.Millisecond, Energy: energy, Study: watch}
			result, err := Link(config, netem.Config{Forward: way, Reverse: way, Medium: medium}).Cases[0].Run(trial)
			if err != nil {
				t.Fatal(err)
			}
			budget := map[xlayer.MediumKind]float64{xlayer.RCPC: energy, xlayer.DiffServ: energy * medium.Rate}[kind]
			// The first frames are sent before the first report, and a key frame takes three frames' budget.
			const start = 1.2
			if planned < frames-10 || result.PSNR < 26 || result.Value("frozen_pct") > 30 || result.Value("airtime") > start || result.Value("cost_per_s") > start*budget {
				t.Errorf("%v with %d trials: %d frames planned for it, and %+v", kind, trials, planned, result)
			}
		}
	}
}
