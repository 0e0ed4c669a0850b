package experiment

import (
	"fmt"
	"image"
	"math"
	"time"

	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
	"tightrope/xlayer"
)

const (
	ablationRate = 1_000_000
	// ablationFrames is two cycles of the moving link, after a start that is not scored.
	ablationFrames, ablationStart = 540, 60
)

// ablationLink has the same delay and loss both ways.
type ablationLink struct {
	name           string
	delay, latency time.Duration
	burst          float64
	// losses take turns, lossStep each.
	losses []float64
}

const lossStep = 2 * time.Second

var ablationLinks = []ablationLink{
	{"bursty", 20 * time.Millisecond, 150 * time.Millisecond, 3, []float64{0.05}},
	{"long", 100 * time.Millisecond, 200 * time.Millisecond, 0, []float64{0.05}},
	{"lossy", 40 * time.Millisecond, 200 * time.Millisecond, 0, []float64{0.2}},
	{"moving", 60 * time.Millisecond, 160 * time.Millisecond, 0, []float64{0, 0, 0.1, 0.2}},
}

func ablation() Experiment {
	e := Experiment{
		Name: "ablation", Description: "the live sender, against itself with one idea taken out",
		Axis: "link: 1 bursty, 2 long, 3 lossy, 4 moving", Size: image.Pt(352, 288), FPS: fps30, Frames: ablationFrames, Runs: 2,
	}
	for i, link := range ablationLinks {
		add := func(system string, options study.Options) {
			e.add("", Case{Setting: link.name, X: float64(i + 1), System: system, Run: link.run(options)})
		}
		add("full", study.Options{})
		add("no-rope", study.Options{Menu: study.Menu{NoROPE: true}})
		add("no-resync", study.Options{Menu: study.Menu{NoResync: true}})
		add("no-confirmed", study.Options{Menu: study.Menu{NoConfirmed: true}})
		add("no-sliding", study.Options{Menu: study.Menu{NoSliding: true}})
		add("no-resend", study.Options{Menu: study.Menu{NoResend: true}})
		for _, percent := range []float64{10, 25, 50} {
			add(fmt.Sprintf("fixed-%g", percent), study.Options{Oracle: study.Oracle{Shape: fixedParity(percent / 100)}})
		}
	}
	return e
}

func (l ablationLink) config(loss float64) netem.Config {
	way := netem.Impairments{Delay: l.delay, Loss: loss, Burst: l.burst}
	config := netem.Config{Forward: way, Reverse: way}
	config.Forward.Rate = ablationRate
	return config
}

func (l ablationLink) run(options study.Options) func(Trial) (Result, error) {
	// The quicker preset is every system's, and saves half the time.
	options.Preset = "veryfast"
	return func(t Trial) (Result, error) {
		run, err := startLive(t, sender.Config{Latency: l.latency, Study: &options}, l.config(l.losses[0]), min(ablationStart, t.Frames/4))
		if err != nil {
			return Result{}, err
		}
		defer run.Close()
		for step := 1; time.Duration(step)*lossStep < run.Screen.Captured(t.Frames); step++ {
			if err := run.Run.Run(time.Duration(step) * lossStep); err != nil {
				return Result{}, err
			}
			if err := run.World.Paths[0].Reconfigure(l.config(l.losses[step%len(l.losses)]), run.Now); err != nil {
				return Result{}, err
			}
		}
		return run.finish()
	}
}

// fixedParity gives each frame this share of its packets again, and cuts it into as few as make that exact.
func fixedParity(share float64) func(int64, *xlayer.Problem, []xlayer.Tag) []xlayer.Tag {
	return func(_ int64, p *xlayer.Problem, tags []xlayer.Tag) []xlayer.Tag {
		source := float64(max(p.Span, 1)) * float64(p.TimeBudget/p.Links[0].TimePerByte) / (1 + share)
		parity := math.Ceil(share * source / float64(p.Payloads[0]+p.Overhead))
		p.Parity, p.Stripes = []int{int(parity)}, nil
		p.Payloads = []int{min(max(int(source*share/parity)-p.Overhead, p.Overhead), p.MaxPayload)}
		return tags
	}
}
