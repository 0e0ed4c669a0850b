package coder

import (
	"image"
	"math"
	"slices"

	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// Decide codes one frame at the present size.
func (c *Coder) Decide(source *image.YCbCr, brief *job.Brief) (job.Result, error) {
	f, plan, err := c.Draft(source, brief)
	if err != nil {
		return job.Result{}, err
	}
	return f.Commit(plan)
}

// Draft makes a frame's encodes, and a plan that rests on them alone. Its steps are those of docs/design.md.
func (c *Coder) Draft(source *image.YCbCr, brief *job.Brief) (f *Frame, plan xlayer.Plan, err error) {
	// 1. Transport has set the budget, which a key frame may exceed.
	if brief.Key || brief.Refresh {
		c.widen(brief)
	}
	// 2 and 3. ROPE weighs each slice's loss, and the model fills in the menu.
	if f, err = c.NewFrame(source, brief, 0); err != nil {
		return nil, plan, err
	}
	// 4. The optimiser chooses, and we encode its choice until there is no surprise.
	if plan, err = f.explore(); err != nil {
		return nil, plan, err
	}
	f.wanted, f.likeliest = f.coded(plan)
	f.SetPrices(f.regime.price(f, plan.Prices))
	if err = f.reconsiderSlicing(); err != nil {
		return nil, plan, err
	}
	// 5. It settles packets and parity on the real sizes.
	plan, err = f.regime.settle(f, plan.Prices)
	c.effort.earn()
	return f, plan, err
}

// widen gives a key frame its larger budget. The first has no deadline, as nothing is on screen yet.
func (c *Coder) widen(brief *job.Brief) {
	p := &brief.Problem
	budget := keyFrames * p.TimeBudget
	if !c.Mirror.Empty() {
		budget = c.regimeFor(brief).keyBudget(brief)
	}
	p.CostBudget *= xlayer.Cost(budget / p.TimeBudget)
	p.TimeBudget, p.Span, p.Stripes, p.MaxDistortion, brief.Limit = budget, 1, nil, 0, max(brief.Limit, 1.5*budget)
}

func (f *Frame) solve(problem *xlayer.Problem) xlayer.Plan {
	if watch := f.coder.config.Tracer.OnSolve; watch != nil {
		defer watch()()
	}
	if solve := f.coder.config.Solve; solve != nil && !f.brief.Key {
		return solve(problem)
	}
	return f.coder.solver.Solve(problem)
}

func (f *Frame) solveAt(problem *xlayer.Problem, prices xlayer.Prices) xlayer.Plan {
	if watch := f.coder.config.Tracer.OnSolve; watch != nil {
		defer watch()()
	}
	return f.coder.solver.SolveAt(problem, prices)
}

// SetPrices sets the multipliers that the frame, and the resends until the next, are decided at.
func (f *Frame) SetPrices(prices xlayer.Prices) { f.prices = f.floor(prices) }

func (f *Frame) floor(prices xlayer.Prices) xlayer.Prices {
	if f.leastPrice > 0 && prices.Cost <= 0 {
		prices.Time = max(prices.Time, 8*f.leastPrice*f.budgetBytes()/float64(f.Problem.TimeBudget))
	}
	return prices
}

// explore runs the trial encodes, and returns the plan that led to the last of them.
func (f *Frame) explore() (xlayer.Plan, error) {
	plan := f.solve(f.Menu(true))
	// An encode that is far too large is repeated whatever the effort, since it would be late.
	const rescues = 2
	for trials := range f.trials + rescues {
		m, qps := f.nextTrial(plan, trials)
		if m == nil {
			break
		}
		if trials > 0 {
			f.coder.effort.credit--
		}
		expected := f.expected(plan, m, qps)
		if err := f.try(m, qps); err != nil {
			return plan, err
		}
		if miss := m.bytesAt(qps) / expected; f.regime.accepts(f, plan, m, miss, trials+1) {
			f.expectCrossing(plan.Time * xlayer.Seconds(miss))
			break
		}
		f.Recentre()
		plan = f.solve(f.Menu(true))
	}
	return plan, nil
}

// expected is the size that a trial must come near to stand for the plan. While the plan's other modes are
// only modelled, the trial would be sent for their slices too.
func (f *Frame) expected(plan xlayer.Plan, m *mode, qps []int) (bytes float64) {
	for i, choice := range plan.Slices {
		own := m.curves[i].At(float64(qps[i])).Bytes
		if c := f.menu[i][choice.Option]; !f.gathers && c.mode != nil && c.mode != m && len(c.mode.trials) == 0 {
			own = min(own, float64(f.Problem.Slices[i].Options[choice.Option].Bytes))
		}
		bytes += own
	}
	return bytes
}

// untried returns a mode that has had no trial and deserves one: the plan uses it, its model is not
// to be trusted, or there are trials to spare.
func (f *Frame) untried(plan xlayer.Plan) *mode {
	// A mode this many times the size of the first will not be chosen.
	const hopeless = 3
	for _, m := range f.offered {
		used := false
		for i, choice := range plan.Slices {
			used = used || f.menu[i][choice.Option].mode == m
		}
		// A damaged reference is worse to predict from than its difference from the source shows.
		doubtful := m.reference != nil && f.coder.Mirror.Damaged() && m.predicted.Bytes(f.centre) < hopeless*f.offered[0].curves.Bytes(f.centre)
		if len(m.trials) == 0 && (used || doubtful || f.gathers && f.trials > len(f.offered)) {
			return m
		}
	}
	return nil
}

// nextTrial picks the mode with the most bytes that the plan has only modelled, and the QP of each
// slice in it. Slices that the plan does not code get the mean QP, for the next plan to consider.
func (f *Frame) nextTrial(plan xlayer.Plan, trials int) (*mode, []int) {
	var best *mode
	modelled, sum, coded := map[*mode]int{}, 0, 0
	for i, choice := range plan.Slices {
		c := f.menu[i][choice.Option]
		if c.mode == nil {
			continue
		}
		if sum, coded = sum+c.qp, coded+1; c.trial == nil {
			if modelled[c.mode] += f.Problem.Slices[i].Options[choice.Option].Bytes; modelled[c.mode] > modelled[best] {
				best = c.mode
			}
		}
	}
	if m := f.untried(plan); m != nil && trials > 0 && trials < f.trials {
		best = m
	}
	if best == nil {
		return nil, nil
	}
	mean := int(math.Round(f.centre))
	if coded > 0 {
		mean = (sum + coded/2) / coded
	}
	qps := slices.Repeat([]int{mean}, len(plan.Slices))
	for i, choice := range plan.Slices {
		if c := f.menu[i][choice.Option]; c.mode != nil && !f.flat {
			qps[i] = min(max(f.regime.trialQP(i, c, best, mean), FinestQP), f.coarsest())
		}
	}
	return best, qps
}
