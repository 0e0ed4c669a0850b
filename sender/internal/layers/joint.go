package layers

import (
	"image"
	"math"

	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

// baseShare is the most of a frame's time that the base may take. Unbounded, it would take all, as
// one layer codes better than two.
const baseShare = 0.5

// What a lost enhancement would have added is missing from the frames until feedback comes. It fades, so it
// counts for driftShare in each, and for mostDrift in all. Less leaves more of the rate to the picture, and less to parity.
const driftShare, mostDrift = 0.6, 3.6

// enhancementSteps is the menu of how many QP finer the enhancement is than its base; 0 sends none.
var enhancementSteps = []int{0, 3, 4, 5, 6, 7, 8, 10, 12}

// twoLayer is joint source-channel coding over a base and an enhancement layer, after Zhai's thesis.
type twoLayer struct {
	solver xlayer.TwoLayerSolver
	// scale and slope fit the model of an enhancement to the encodes so far.
	scale, slope float64
	// drift is what the lack of the last one would have cost later frames.
	drift xlayer.Distortion
}

// shape is in proportion to an enhancement's size: what a picture takes at its QP, less what the base holds.
func shape(baseQP, step int) float64 {
	return math.Exp2(float64(model.NormalQP-baseQP+step)/model.IntraHalving) - math.Exp2(float64(model.NormalQP-baseQP+1)/model.IntraHalving)
}

// options models the enhancements of a base. One that is not coded has a QP of 0, and none.
func (t *twoLayer) options(baseQP int, distortion xlayer.Distortion) []xlayer.Option {
	options := []xlayer.Option{{Received: distortion + t.drift}}
	for _, step := range enhancementSteps[1:] {
		if baseQP-step >= coder.FinestQP {
			options = append(options, xlayer.Option{
				Bytes: model.SliceBytes + int(t.scale*shape(baseQP, step)), Received: distortion * xlayer.Distortion(math.Exp2(-t.slope*float64(step-1))),
			})
		}
	}
	return options
}

func (t *twoLayer) learn(baseQP int, l *layer) {
	const trust = 0.4
	if step := baseQP - l.qp; step > 1 {
		t.scale += trust * (float64(l.bytes())/shape(baseQP, step) - t.scale)
		t.slope += trust * (max(math.Log2((l.without+1)/(l.with+1)), 0)/float64(step-1) - t.slope)
	}
}

// codeTwoLayers chooses both layers' QPs and parity on the model, codes the base, and chooses again
// for what the base really takes.
func (c *Coder) codeTwoLayers(f *frame) (job.Result, error) {
	brief := f.brief
	upper, result, err := c.codeBase(f.source, brief)
	if err != nil || len(result.Blocks) == 0 {
		return result, err
	}
	// An enhancement that is not sent still calibrates the model.
	base, step := c.base.Mirror.Newest(), enhancementSteps[upper.Slices[0].Option]
	if err := c.buildOn(f, base); err != nil {
		return job.Result{}, err
	}
	baseQP := base.Slices[0].QP
	l, err := c.refine(f, baseQP-max(step, enhancementSteps[1]))
	if err != nil {
		return job.Result{}, err
	}
	t := &c.twoLayer
	modelled := model.SliceBytes + int(t.scale*shape(baseQP, step))
	t.learn(baseQP, l)
	if t.drift = 0; f.record.inherits {
		t.drift = xlayer.Distortion(min(driftShare*brief.Horizon, mostDrift) * max(l.concealed-l.with, 0))
	}
	// The code stays as planned, and the next frames make up for a miss in size.
	packets := max((modelled+upper.Payload-1)/max(upper.Payload, 1), packetsFor(l.bytes(), &brief.Problem))
	if step > 0 && packets <= coder.MostPackets {
		result.Blocks = append(result.Blocks, l.cut(packets, len(upper.Parity), brief.Routes[0]))
	}
	return result, nil
}

// codeBase returns the base layer, and the plan for its enhancement.
func (c *Coder) codeBase(source *image.YCbCr, brief *job.Brief) (upper xlayer.Plan, result job.Result, err error) {
	t := &c.twoLayer
	if t.scale == 0 {
		// The first enhancement has no earlier one to draw on, and so is much like an intra picture.
		t.scale, t.slope = c.base.Model.Intra(0, c.base.Params().Rows()).Anchor().Bytes/2, 1/model.Doubling
	}
	// The base's options lie around its own budget.
	base := *brief
	base.Problem.Stripes, base.Problem.TimeBudget = nil, baseShare*brief.Problem.TimeBudget
	f, err := c.base.NewFrame(source, &base, c.base.Params().Rows())
	if err != nil {
		return upper, result, err
	}
	lower, upper := c.solveTwoLayers(f, true, base.Problem.TimeBudget, brief.Problem.TimeBudget)
	// An intra base inherits nothing, and leaves the model of inter pictures as wrong as it may be, so try one first.
	if option := nearestInter(f, lower.Slices[0].Option); option != lower.Slices[0].Option {
		if _, err := f.Try(option); err != nil {
			return upper, result, err
		}
		f.Recentre()
		lower, upper = c.solveTwoLayers(f, true, base.Problem.TimeBudget, brief.Problem.TimeBudget)
	}
	// An encode far above its model is repeated once.
	const tries, far = 2, 1.5
	for try := 1; f.QP(0, lower.Slices[0].Option) > 0; try++ {
		modelled := float64(f.Problem.Slices[0].Options[lower.Slices[0].Option].Bytes)
		bytes, err := f.Try(lower.Slices[0].Option)
		if err != nil {
			return upper, result, err
		}
		if bytes > far*modelled && try < tries {
			f.Recentre()
			lower, upper = c.solveTwoLayers(f, true, base.Problem.TimeBudget, brief.Problem.TimeBudget)
			continue
		}
		// A base that came out too large keeps its code rate, and the enhancement gives way.
		packets := math.Ceil(modelled / float64(lower.Payload))
		extra := xlayer.Seconds((bytes-modelled)*(1+float64(len(lower.Parity))/packets)) * f.Problem.Links[0].TimePerByte
		budget := max(base.Problem.TimeBudget, lower.Time+extra)
		lower, upper = c.solveTwoLayers(f, false, budget, max(budget, brief.Problem.TimeBudget))
		break
	}
	f.SetPrices(upper.Prices)
	result, err = f.Commit(lower)
	return upper, result, err
}

// nearestInter returns, for an intra option, the inter one of the nearest size. Any other stands.
func nearestInter(f *coder.Frame, option int) int {
	options, nearest, least := f.Problem.Slices[0].Options, option, math.Inf(1)
	if options[option].Moves || f.QP(0, option) == 0 {
		return option
	}
	for i, o := range options {
		if gap := math.Abs(float64(o.Bytes - options[option].Bytes)); o.Moves && gap < least {
			nearest, least = i, gap
		}
	}
	return nearest
}

func (c *Coder) solveTwoLayers(f *coder.Frame, modelled bool, baseBudget, budget xlayer.Seconds) (base, enhancement xlayer.Plan) {
	t, problem := &c.twoLayer, *f.Menu(modelled)
	slice := &problem.Slices[0]
	// A base can be coarser than the picture before it, but its loss still sets the two ends apart.
	const leastDamage = 1.5
	if !modelled {
		slice.Copied = max(slice.Copied, leastDamage*slice.Options[0].Received)
		slice.Moved = slice.Copied
	}
	solve := t.solver.Solve
	if other := c.config.Planners.SolveTwoLayers; other != nil {
		solve = other
	}
	problem.TimeBudget = budget
	return solve(&problem, baseBudget, func(_, option int) []xlayer.Option {
		return t.options(f.QP(0, option), slice.Options[option].Received)
	})
}
