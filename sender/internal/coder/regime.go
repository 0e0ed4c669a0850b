package coder

import (
	"cmp"
	"math"
	"slices"

	"tightrope/internal/media"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

// regime is all that differs between a soft budget, a hard one, and an encoder that cannot be steered.
type regime interface {
	// keyBudget is the time that a key frame may take on the link, once there is a picture on screen.
	keyBudget(brief *job.Brief) xlayer.Seconds
	terms(c *Coder, brief *job.Brief) terms
	// trialQP is a slice's QP in the next trial, which is in this mode, if the plan gives it a candidate.
	trialQP(slice int, planned candidate, in *mode, mean int) int
	// accepts says whether to stop after a trial that came out at this multiple of its modelled size.
	accepts(f *Frame, plan xlayer.Plan, tried *mode, miss float64, trials int) bool
	// price is what the budgets are worth, given the plan that led to the last trial.
	price(f *Frame, planned xlayer.Prices) xlayer.Prices
	// settle chooses among the real encodes, and sets f.prices anew if need be.
	settle(f *Frame, planned xlayer.Prices) (xlayer.Plan, error)
	breaks(f *Frame, plan xlayer.Plan) bool
	// refines says that a still source is sharpened a few macroblocks at a time.
	refines() bool
}

// terms are a regime's for one frame.
type terms struct {
	level
	modes []media.Mode
	// sliceRows is the height of slices, or 0 to choose it.
	sliceRows int
	// A slice may be skipped in a picture of fewestSkippable slices, and left out if omittable.
	fewestSkippable int
	omittable       bool
	// lossless says that a slice is so seldom lost that its concealment is not worth reckoning with.
	lossless bool
	// power is that of squared error which is minimised.
	power float64
	// leastPrice is a floor under the distortion that a bit is worth.
	leastPrice float64
	// gathers says that the trials are a stock to choose from. Otherwise each replaces the last.
	gathers bool
	// squeezes are the QP steps by which a frame that came out too large is coded again.
	squeezes []int
}

const (
	// keyFrames is how many frames' budget a key frame may take. Those after it pay that back.
	keyFrames = 3
	// cheapestBit, in distortion, is about what a bit buys at FinestQP. Without such a floor a link
	// with room to spare would be filled with parity of no use.
	cheapestBit = 0.15
	// slack is the rounding allowed before a budget counts as missed.
	slack = 1 + 1e-9
)

func (c *Coder) regimeFor(brief *job.Brief) regime {
	r := c.soft
	if brief.Hard {
		r = c.hard
	}
	if brief.Stock {
		return stock{unsteered{r}}
	}
	return r
}

// modesFor is the menu of a steered encoder.
func (c *Coder) modesFor(brief *job.Brief) []media.Mode {
	if c.config.Menu.Modes != nil {
		return c.config.Menu.Modes
	}
	modes := []media.Mode{media.ModeSkip, media.ModePrevious}
	// These cost more bits, and buy only freedom from drift or from a damaged reference.
	if !c.Mirror.Certain() {
		modes = append(modes, media.ModeConfirmed, media.ModeIntra)
	} else if c.Mirror.Damaged() {
		modes = append(modes, media.ModeConfirmed)
	}
	if c.config.Menu.NoConfirmed {
		modes = slices.DeleteFunc(modes, func(m media.Mode) bool { return m == media.ModeConfirmed })
	}
	if c.config.HalfSize && brief.Connected {
		modes = append(modes, media.ModeHalfSize)
	}
	return modes
}

// soft budgets hold on average: a frame may overshoot if it can still arrive in time, and the next pay it back.
type soft struct{}

func (soft) keyBudget(brief *job.Brief) xlayer.Seconds {
	return min(keyFrames*brief.Problem.TimeBudget, max(brief.Limit, 1.5*brief.Problem.TimeBudget))
}

func (soft) terms(c *Coder, brief *job.Brief) terms {
	// harmless is a chance of losing a slice at which slices cannot pay.
	const harmless = 5e-4
	p := &brief.Problem
	t := terms{
		level: c.effort.rationed(), modes: c.modesFor(brief), fewestSkippable: math.MaxInt, leastPrice: cheapestBit, power: viewerPower,
		lossless: p.Links[0].Loss == nil && p.Wired.Loss*(1-p.Rescue) < harmless,
	}
	// A screen is refined in parts, and an encoder that is opened anew must be given its reference.
	t.flat = t.flat && brief.Frame >= c.still.until && c.steerable
	// A skipped slice makes a splice, which costs a decode and a new reference.
	if t.trials >= 3 {
		t.fewestSkippable = 2
	}
	return t
}

func (soft) trialQP(_ int, planned candidate, _ *mode, _ int) int { return planned.qp }

func (soft) accepts(f *Frame, plan xlayer.Plan, tried *mode, miss float64, trials int) bool {
	if f.tooLarge(tried) || trials < f.trials && f.untried(plan) != nil {
		return false
	}
	// Near its reference's QP a slow scene's size leaps from one QP to the next. Were the leap
	// always refused, the picture would never be refined.
	const forgivable, mostFrames, meagre = 1.3, 3, 0.35
	timely := miss < forgivable || xlayer.Seconds(miss)*plan.Time < min(f.brief.Limit, mostFrames*f.Problem.TimeBudget)
	return timely && (miss > meagre || trials > 1 || f.trials < 3)
}

// price is smoothed. One frame's own leaps with the kinks in its curves, whereas what parity and
// resends take is paid for by the frames to come.
func (soft) price(f *Frame, planned xlayer.Prices) xlayer.Prices {
	if f.brief.Key || planned.Time == 0 {
		return planned
	}
	c, perSecond := f.coder, f.budgetBytes()/float64(f.Problem.TimeBudget)
	own := planned.Time / perSecond
	c.bytePrice = own * math.Pow(cmp.Or(c.bytePrice, own)/own, model.Memory)
	return xlayer.Prices{Time: c.bytePrice * perSecond}
}

func (soft) settle(f *Frame, _ xlayer.Prices) (xlayer.Plan, error) {
	plan := f.solveAt(f.Menu(false), f.prices)
	if limit := max(f.brief.Limit, f.Problem.TimeBudget); plan.Time > limit {
		// Parity that makes its frame late protects nothing.
		f.Problem.TimeBudget = limit
		plan = f.solve(&f.Problem)
	}
	return plan, nil
}

func (soft) breaks(f *Frame, plan xlayer.Plan) bool {
	return plan.Time > slack*max(f.brief.Limit, f.Problem.TimeBudget)
}

func (soft) refines() bool { return true }

// hard budgets, as on a radio, must be kept by every frame.
type hard struct{}

func (hard) keyBudget(brief *job.Brief) xlayer.Seconds { return keyFrames * brief.Problem.TimeBudget }

func (hard) terms(c *Coder, brief *job.Brief) terms {
	return terms{
		level: c.effort.quick(), modes: c.modesFor(brief), leastPrice: cheapestBit, power: viewerPower, gathers: true,
		// A stock player, which is all that there may be without feedback, wants every slice.
		omittable: brief.Connected,
		// These take off about a third of the bytes, and then two thirds more.
		squeezes: []int{3, 7},
	}
}

func (hard) trialQP(slice int, planned candidate, in *mode, mean int) int {
	switch {
	case planned.mode != in:
		return mean
	case planned.trial != nil:
		// A slice that already has its choice tries a neighbour, to give the last plan room.
		return planned.qp + 1 - 2*(slice&1)
	}
	return planned.qp
}

func (hard) accepts(f *Frame, _ xlayer.Plan, tried *mode, _ float64, trials int) bool {
	return !f.tooLarge(tried) && trials >= f.trials
}

func (hard) price(_ *Frame, planned xlayer.Prices) xlayer.Prices { return planned }

// settle offers coarser encodes while the plan misses, or leaves out slices, only because the real
// ones came out too large.
func (h hard) settle(f *Frame, planned xlayer.Prices) (plan xlayer.Plan, err error) {
	if problem := f.Menu(false); planned == f.prices {
		plan = f.solve(problem)
		f.prices = f.floor(plan.Prices)
	} else if plan = f.solveAt(problem, f.prices); h.breaks(f, plan) {
		plan = f.solve(problem)
	}
	for _, step := range f.squeezes {
		if got, _ := f.coded(plan); f.likeliest == nil || f.wanted&^got == 0 && !h.breaks(f, plan) {
			break
		}
		qps := f.likeliest.lastQuantisers()
		if slices.Min(qps) >= f.coarsest() {
			break
		}
		for i, qp := range qps {
			qps[i] = min(qp+step, f.coarsest())
		}
		if err := f.try(f.likeliest, qps); err != nil {
			return plan, err
		}
		plan = f.solve(f.Menu(false))
	}
	return plan, nil
}

func (hard) breaks(f *Frame, plan xlayer.Plan) bool {
	p := &f.Problem
	return plan.Time > slack*p.TimeBudget || p.CostBudget > 0 && plan.Cost > slack*p.CostBudget
}

func (hard) refines() bool { return false }

// slotted is a hard budget on the papers' terms: it is all spent, on the least squared error.
type slotted struct{ hard }

func (s slotted) terms(c *Coder, brief *job.Brief) terms {
	t := s.hard.terms(c, brief)
	t.leastPrice, t.power = 0, 1
	return t
}

// unsteered codes each frame once, in one slice, from the encoder's own last picture.
type unsteered struct{ regime }

func (u unsteered) terms(c *Coder, brief *job.Brief) terms {
	t := u.regime.terms(c, brief)
	t.modes, t.sliceRows, t.squeezes = []media.Mode{media.ModePrevious}, c.Params().Rows(), nil
	return t
}

func (unsteered) accepts(f *Frame, _ xlayer.Plan, tried *mode, _ float64, _ int) bool {
	return !f.tooLarge(tried) || f.brief.Key
}

func (unsteered) refines() bool { return false }

// stock is x264 as it is usually set up for RTP: about a slice a packet, and a regular intra picture.
type stock struct{ unsteered }

func (s stock) terms(c *Coder, brief *job.Brief) terms {
	t, p := s.unsteered.terms(c, brief), &brief.Problem
	t.sliceRows, t.lossless = rowsFor(1+int(float64(p.TimeBudget/p.Links[0].TimePerByte))/p.MaxPayload, t.sliceRows), true
	if brief.Refresh {
		t.modes = []media.Mode{media.ModeIntra}
	}
	return t
}
