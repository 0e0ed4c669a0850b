package experiment

import (
	"fmt"
	"image"
	"math"

	"gonum.org/v1/gonum/stat"

	"tightrope/internal/lab/sim"
	"tightrope/internal/study"
	"tightrope/netem"
	"tightrope/sender"
	"tightrope/xlayer"
)

// The experiment of Zhou et al., "A Novel JSCC Scheme for UEP-Based Scalable Video Transmission Over
// MIMO Systems".
const (
	antennas = 4
	// antennaBurst is the mean run of losses, which the paper does not give.
	antennaBurst = 2
	// antennaBlock is the paper's M. A block holds one picture of one layer, so more packets cost more headers.
	antennaBlock = 8
)

var layerMethods = []struct {
	system string
	method xlayer.LayerMethod
}{
	{"joint", xlayer.Joint}, {"exhaustive", xlayer.Exhaustive},
	{"drop-temporal", xlayer.DropTemporal}, {"drop-quality", xlayer.DropQuality}, {"shannon", xlayer.Shannon},
}

// layerGrid is a square of layers at fixed QPs, and the rate of each antenna.
type layerGrid struct{ side, qp, rate int }

func multipath() Experiment {
	e := Experiment{
		Name: "multipath", Description: "layers, their paths and their codes chosen together, against simpler plans",
		Axis: "mean packet loss, %, with 3x3 layers", Size: image.Pt(352, 288), FPS: fps30, Frames: paperFrames, Runs: paperRuns,
	}
	small, large := layerGrid{side: 3, qp: 30, rate: 300_000}, layerGrid{side: 5, qp: 31, rate: 400_000}
	for _, grid := range []layerGrid{small, large} {
		for _, loss := range []float64{5, 10, 15} {
			for _, m := range layerMethods {
				c := Case{Setting: fmt.Sprintf("%[1]dx%[1]d loss=%g%%", grid.side, loss), X: loss, System: m.system, Run: grid.run(loss/100, m.method)}
				if grid == small {
					e.add("", c)
				} else if m.method != xlayer.Exhaustive {
					e.add("mean packet loss, %, with 5x5 layers", c)
				}
			}
		}
	}
	return e
}

// run has equal paths whose losses stand 8:4:2:1, and a sender that knows them.
func (g layerGrid) run(meanLoss float64, method xlayer.LayerMethod) func(Trial) (Result, error) {
	options := study.Options{Paper: true, Planners: study.Planners{LayerMethod: method}, Menu: study.Menu{LayerBlock: antennaBlock}}
	var paths []netem.Config
	for i := range antennas {
		loss := meanLoss * antennas * float64(int(1)<<i) / (1<<antennas - 1)
		paths = append(paths, netem.Config{Forward: netem.Impairments{Rate: g.rate, Loss: loss, Burst: antennaBurst}})
		options.PathLoss = append(options.PathLoss, xlayer.Gilbert{Loss: xlayer.Probability(loss), Memory: 1 - 1/(antennaBurst*(1-loss))})
	}
	return func(t Trial) (Result, error) {
		options := options
		var err error
		if options.LayerQP, err = g.fit(t.Clip); err != nil {
			return Result{}, err
		}
		var planned []float64
		options.OnLayerPlan = func(mse float64) { planned = append(planned, mse) }
		result, err := layeredRun(sender.Config{Rate: antennas * g.rate, TemporalLayers: g.side, QualityLayers: g.side}, options, paths)(t)
		result.Extra = append(result.Extra, Column{"base_qp", float64(options.LayerQP)}, Column{"planned_mse", stat.Mean(planned, nil)})
		return result, err
	}
}

// fit returns the grid's QP, or for a busy clip the coarser one at which the lowest quality takes a
// third of the paths. A layer that fits no path would leave the methods nothing to choose.
func (g layerGrid) fit(clip *sim.Clip) (int, error) {
	// These are two periods of the deepest grid, and the QP steps that halve a rate.
	const frames, halving = 33, 6
	var bytesPerSecond float64
	options := study.Options{Paper: true, Menu: study.Menu{LayerQP: g.qp}, Planners: study.Planners{LayerMethod: xlayer.Shannon}, Tracer: study.Tracer{OnLayers: func(p *xlayer.LayerProblem) {
		bytesPerSecond = 0
		for _, level := range p.Layers {
			bytesPerSecond += level[0].Rate
		}
	}}}
	total := antennas * g.rate
	_, err := layeredRun(sender.Config{Rate: total, TemporalLayers: g.side}, options, make([]netem.Config, 1))(Trial{Clip: clip, Frames: frames, Seed: 1})
	return g.qp + int(math.Ceil(halving*math.Log2(max(1, 3*8*bytesPerSecond/float64(total))))), err
}
