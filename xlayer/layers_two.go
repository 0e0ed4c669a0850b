package xlayer

import "slices"

// TwoLayerSolver is joint source-channel coding over a base and an enhancement layer, each a block
// with its own parity. The zero value is ready for use.
type TwoLayerSolver struct {
	lower, upper      Solver
	base, enhancement Problem
	gains             []Distortion // what the enhancement of each slice was last worth
	best              [2]Plan
}

const (
	// baseShares is the most sizes of the base layer that are tried.
	baseShares = 16
	// layerRounds is how often the layers are solved in turn. The second round protects the base
	// for the enhancement that rests on it.
	layerRounds = 2
)

// Solve plans both layers within p's budgets, the base within baseBudget too. p describes the base
// layer. enhance returns the options for a slice's enhancement on top of one base option: their
// Received is the distortion with both, and one of no bytes lets the slice go without. Whatever that
// one's Received has beyond the base's is charged for going without, by choice or by loss, as when later
// frames predict from the enhancement. An enhancement is of use only if its base arrives.
//
// The base Plan describes that layer alone. The enhancement's Distortion is that of the frame.
func (s *TwoLayerSolver) Solve(p *Problem, baseBudget Seconds, enhance func(slice, option int) []Option) (base, enhancement Plan) {
	g := budgetsOf(p)
	var best totals
	found := false
	s.gains = resize(s.gains, len(p.Slices))
	budget := min(baseBudget, p.TimeBudget)
	for step := budget / baseShares; !found || budget > step; {
		clear(s.gains)
		used := Seconds(0)
		for range layerRounds {
			lower := s.solveBase(p, budget)
			used = max(used, lower.Time)
			lower.Missed = lower.Missed && (lower.Time > baseBudget || g.excess(lower.totals()) > 0)
			upper := s.solveEnhancement(p, lower, enhance)
			t := upper.totals().plus(totals{time: float64(lower.Time), cost: float64(lower.Cost)})
			if !found || !lower.Missed && (s.best[0].Missed || g.prefers(t, best)) {
				found, best = true, t
				copyPlan(&s.best[0], lower)
				copyPlan(&s.best[1], upper)
			}
		}
		if used > budget || step <= 0 {
			break
		}
		// Any budget down to what was used would give the same plans again.
		budget = min(budget-step, used/justAbove)
	}
	return s.best[0], s.best[1]
}

// solveBase charges the loss of a base slice with that of its enhancement.
func (s *TwoLayerSolver) solveBase(p *Problem, budget Seconds) Plan {
	menus := append(s.base.Slices[:0], p.Slices...)
	for k, gain := range s.gains {
		menus[k].Moved += gain
		menus[k].Copied += gain
	}
	s.base = *p
	s.base.Slices, s.base.TimeBudget, s.base.MaxDistortion = menus, budget, 0
	s.base.CostBudget *= Cost(budget / max(p.TimeBudget, certain))
	plan := s.lower.Solve(&s.base)
	for k, c := range plan.Slices {
		plan.Distortion -= Distortion(c.Loss) * s.gains[k]
	}
	return plan
}

func (s *TwoLayerSolver) solveEnhancement(p *Problem, base Plan, enhance func(slice, option int) []Option) Plan {
	menus := resize(s.enhancement.Slices, len(p.Slices))
	frame := base.Distortion
	for k, c := range base.Slices {
		arrives, alone, drift := Distortion(1-c.Loss), Distortion(0), Distortion(0)
		options := menus[k].Options[:0]
		if len(p.Slices[k].Options) > 0 {
			alone = arrives * p.Slices[k].Options[c.Option].Received
			for _, o := range enhance(k, c.Option) {
				options = append(options, Option{Bytes: o.Bytes, Received: arrives * o.Received})
				if o.Bytes == 0 {
					drift = max(o.Received-p.Slices[k].Options[c.Option].Received, 0)
				}
			}
		}
		menus[k] = Slice{Options: options, Moved: alone + arrives*drift, Copied: alone + arrives*drift}
		frame += Distortion(c.Loss)*drift - alone
	}
	s.enhancement = *p
	s.enhancement.Slices, s.enhancement.Repairs, s.enhancement.MaxDistortion = menus, nil, 0
	s.enhancement.TimeBudget -= base.Time
	if p.CostBudget > 0 {
		s.enhancement.CostBudget = max(p.CostBudget-base.Cost, certain) // 0 would be no bound
	}
	plan := s.upper.Solve(&s.enhancement)
	for k, c := range plan.Slices {
		if s.gains[k] = 0; c.Loss < 1 && base.Slices[k].Loss < 1 {
			gain := menus[k].Copied - menus[k].Options[c.Option].Received
			s.gains[k] = gain * Distortion((1-c.Loss)/(1-base.Slices[k].Loss))
		}
	}
	plan.Distortion += frame
	return plan
}

func (p Plan) totals() totals {
	return totals{distortion: float64(p.Distortion), time: float64(p.Time), cost: float64(p.Cost)}
}

// copyPlan copies q into p's own memory.
func copyPlan(p *Plan, q Plan) {
	q.Slices, q.Parity, q.Resends = append(p.Slices[:0], q.Slices...), append(p.Parity[:0], q.Parity...), append(p.Resends[:0], q.Resends...)
	*p = q
}

// Refinement is a packet of an embedded enhancement layer. It takes Gain off the distortion if it
// arrives, and all the packets before it have.
type Refinement struct {
	Bytes int // with headers
	Gain  Distortion
}

// spreadLevels is how finely SpreadEnergy tells costs apart. Its plans keep their exact costs.
const spreadLevels = 512

// SpreadEnergy gives each packet a link so that the expected gain is greatest within the budget.
// It returns the links of the packets that are worth sending, which are the first so many.
func SpreadEnergy(packets []Refinement, links []Link, budget Cost) (chosen []int, gain Distortion) {
	// A tail is a plan for the packets from some point on. Only the best for its cost can be part
	// of the best plan, whatever comes before it.
	type tail struct {
		cost, gain float64
		link, rest int
	}
	const none = -1
	fronts := make([][]tail, len(packets)+1)
	fronts[len(packets)] = []tail{{link: none}}
	levels := make([]tail, spreadLevels+1)
	for i, packet := range slices.Backward(packets) {
		clear(levels)
		for l := range links {
			arrives, cost := 1-links[l].lossAt(packet.Bytes), links[l].carry(float64(packet.Bytes)).cost
			for j, rest := range fronts[i+1] {
				t := tail{cost + rest.cost, arrives * (float64(packet.Gain) + rest.gain), l, j}
				if !(t.cost <= float64(budget)*(1+rounding)) {
					break
				}
				if level := &levels[int(t.cost/max(float64(budget), certain)*spreadLevels)]; t.gain > level.gain {
					*level = t
				}
			}
		}
		fronts[i] = []tail{{link: none}}
		for _, t := range levels {
			if t.gain > fronts[i][len(fronts[i])-1].gain {
				fronts[i] = append(fronts[i], t)
			}
		}
	}
	best := fronts[0][len(fronts[0])-1]
	for t := best; t.link != none; t = fronts[len(chosen)][t.rest] {
		chosen = append(chosen, t.link)
	}
	return chosen, Distortion(best.gain)
}
