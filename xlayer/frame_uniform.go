package xlayer

import "math"

// uniformForm searches a frame that is cut into packets which all fare alike. A block's failure is
// then a table look-up, so every set of source options can be given its best parity at once. The
// sets tried are those on the convex hull of size and distortion, then their neighbours.
type uniformForm struct {
	s           *Solver
	link        *Link
	table       blockTable
	cuts        [][][]cut // by payload, slice and option
	stakes      []stake
	hull, short hull

	goal    goal   // of the search in hand
	others  totals // what that search must leave for resends
	found   bool
	best    totals
	trial   []int
	current uniformPlan
	kept    uniformPlan
}

type uniformPlan struct {
	options         []int
	payload, parity int
}

func (p *uniformPlan) set(options []int, payload, parity int) {
	p.options, p.payload, p.parity = append(p.options[:0], options...), payload, parity
}

// block sums up the source packets of a trial. Its packets are those of all the frames that share parity.
type block struct {
	cut
	payload, frames int
	whole           float64 // distortion if nothing is lost
}

func (f *uniformForm) load(s *Solver) {
	p := s.problem
	f.s, f.link = s, &p.Links[0]
	f.table.use(p.Wired)
	f.stakes, f.trial = resize(f.stakes, len(s.menus)), resize(f.trial, len(s.menus))
	f.cuts = cutAll(f.cuts, s.menus, p)
	f.hull.build(s.menus, f.cuts[0], math.MaxInt)
}

// cutAll cuts every option for every payload limit.
func cutAll(cuts [][][]cut, menus []menu, p *Problem) [][][]cut {
	cuts = resize(cuts, len(p.Payloads))
	for i, payload := range p.Payloads {
		cuts[i] = resize(cuts[i], len(menus))
		for k := range menus {
			cuts[i][k] = cuts[i][k][:0]
			for _, o := range menus[k].options {
				cuts[i][k] = append(cuts[i][k], newCut(o.bytes, payload, p.Overhead))
			}
		}
	}
	return cuts
}

func (f *uniformForm) reshape(shape) {}
func (f *uniformForm) keep()         { f.kept.set(f.current.options, f.current.payload, f.current.parity) }
func (f *uniformForm) restore()      { f.current.set(f.kept.options, f.kept.payload, f.kept.parity) }

func (f *uniformForm) minimise(prices Prices) totals {
	f.goal, f.others, f.found = goal{time: math.Inf(1), cost: math.Inf(1), priced: true, prices: prices}, totals{}, false
	if len(f.trial) == 1 {
		f.walk(&f.hull, prices, 0, len(f.cuts), math.MaxInt)
		return f.best
	}
	// One payload and the nearest sets settle the price well enough; fit looks further.
	const patience = 3
	f.walk(&f.hull, prices, 0, len(f.cuts), 0)
	f.walk(&f.hull, prices, f.current.payload, f.current.payload+1, patience)
	return f.best
}

func (f *uniformForm) fit(prices Prices) {
	f.goal, f.others, f.found = f.s.goal, f.s.repairTotals, false
	copy(f.trial, f.current.options)
	f.try(f.current.payload, f.current.payload+1)
	f.walk(&f.hull, prices, 0, len(f.cuts), math.MaxInt)
	f.shorten(prices)
	f.searchLocally(prices)
	f.trim()
	f.s.offer(f, f.best)
}

// walk tries the sets of options along a hull, outwards from the one that the prices favour, so
// that a good plan is found early and rules most of the others out. It turns after patience steps
// in vain.
func (f *uniformForm) walk(h *hull, prices Prices, from, to, patience int) {
	if !h.complete {
		return
	}
	perByte := f.link.carry(1).at(prices)
	copy(f.trial, h.first)
	middle := 0
	for ; middle < len(h.steps) && h.steps[middle].gain > perByte; middle++ {
		f.trial[h.steps[middle].slice] = h.steps[middle].to
	}
	f.try(from, to)
	at, vain := middle, 0
	step := func() pruning {
		before := f.best
		v := f.try(from, to)
		if vain++; f.best != before {
			vain = 0
		}
		return v
	}
	for at > 0 && vain < patience {
		at--
		f.trial[h.steps[at].slice] = h.steps[at].from
		if step() == tooPoor {
			break
		}
	}
	for vain = 0; at < len(h.steps) && vain < patience; at++ {
		f.trial[h.steps[at].slice] = h.steps[at].to
		if at >= middle && step() != possible {
			break
		}
	}
}

// shorten walks the hulls of ever shorter packets, since parity is as long as the longest.
func (f *uniformForm) shorten(prices Prices) {
	if f.current.parity == 0 || f.isSmall() {
		return
	}
	const steps, step, patience = 5, 0.9, 3
	for payload, cuts := range f.cuts {
		longest := float64(f.sum(f.current.options, payload).size) / step
		for range steps {
			f.short.build(f.s.menus, cuts, int(longest))
			f.walk(&f.short, prices, payload, payload+1, patience)
			longest *= step
		}
	}
}

// isSmall reports whether trying every set of options is about as quick as a local search.
func (f *uniformForm) isSmall() bool {
	const fewSlices, fewSets = 2, 256
	sets := 1.0
	for k := range f.s.menus {
		sets *= float64(len(f.s.menus[k].options))
	}
	return len(f.s.menus) <= fewSlices || sets <= fewSets
}

const (
	// localRounds bounds the local search, which gains little after that.
	localRounds = 3
	// regretShare is how much of the distortion a swap may seem to lose at the prices and still be
	// tried, for how it may fit the packets.
	regretShare = 0.002
)

// searchLocally changes one slice or two at a time while that helps.
func (f *uniformForm) searchLocally(prices Prices) {
	if f.isSmall() {
		f.tryAll(0)
		return
	}
	perByte := f.link.carry(1).at(prices)
	for range localRounds {
		before := f.best
		for k := range f.trial {
			const reach = 4
			for o := max(f.current.options[k]-reach, 0); o < min(f.current.options[k]+reach+1, len(f.s.menus[k].options)); o++ {
				copy(f.trial, f.current.options)
				f.trial[k] = o
				f.try(f.current.payload, f.current.payload+1)
			}
			for j := range k {
				f.swap(k, j, perByte)
				f.swap(j, k, perByte)
			}
		}
		copy(f.trial, f.current.options)
		f.try(0, len(f.cuts))
		if f.best.distortion >= before.distortion*(1-negligible) && f.goal.excess(before) == 0 {
			return
		}
	}
}

// swap tries a slightly larger option for one slice with a slightly smaller for another.
func (f *uniformForm) swap(up, down int, perByte float64) {
	const reach = 2
	ups, downs := f.s.menus[up].options, f.s.menus[down].options
	a, b := f.current.options[up], f.current.options[down]
	for more := a + 1; more <= min(a+reach, len(ups)-1); more++ {
		for less := max(b-reach, 0); less < b; less++ {
			worse := ups[more].received - ups[a].received + downs[less].received - downs[b].received
			larger := ups[more].bytes - ups[a].bytes + downs[less].bytes - downs[b].bytes
			if worse+perByte*float64(larger) > regretShare*f.best.distortion && f.goal.excess(f.best) == 0 {
				continue
			}
			copy(f.trial, f.current.options)
			f.trial[up], f.trial[down] = more, less
			f.try(f.current.payload, f.current.payload+1)
		}
	}
}

func (f *uniformForm) tryAll(k int) {
	if k == len(f.trial) {
		f.try(0, len(f.cuts))
		return
	}
	for f.trial[k] = range f.s.menus[k].options {
		f.tryAll(k + 1)
	}
}

// trim drops the parity that buys next to nothing, which a slack budget would otherwise fill.
func (f *uniformForm) trim() {
	if f.s.parities() != nil || f.best.room < 0 {
		return
	}
	copy(f.trial, f.current.options)
	b := f.sum(f.trial, f.current.payload)
	b.whole = weigh(f.s.menus, f.trial, f.stakes)
	for limit := f.best.distortion * (1 + negligible); f.current.parity > 0; f.current.parity-- {
		t := f.protect(&b, f.current.parity-1)
		if t.distortion > limit || t.time > f.best.time || t.cost > f.best.cost {
			return
		}
		f.best = t
	}
}

func (f *uniformForm) publish(plan *Plan) float64 {
	menus, now := f.s.menus, &f.current
	plan.Payload = f.s.problem.Payloads[now.payload]
	for range now.parity {
		plan.Parity = append(plan.Parity, 0)
	}
	distortion := weigh(menus, now.options, f.stakes)
	b := f.sum(now.options, now.payload)
	packets := b.packets + now.parity
	if b.frames > 1 {
		plan.Span = b.frames
	}
	unrescued := 1 - float64(f.s.problem.Rescue)
	lost := func(before, run int) float64 {
		if packets > MaxBlock {
			return 1
		}
		return unrescued * max(f.table.cell(packets, now.parity).fails-f.table.sparedAt(packets, now.parity, before, run), 0)
	}
	before, above := 0, 0
	for k, o := range now.options {
		run, loss := f.cuts[now.payload][k][o].packets, 1.0
		if run > 0 {
			loss = lost(before, run)
			distortion += loss * f.stakes[k].damage
			if relief := f.stakes[k].relief; relief != 0 {
				distortion -= relief * (lost(before-above, above+run) - float64(plan.Slices[k-1].Loss))
			}
		}
		plan.Slices[k] = Choice{Option: menus[k].options[o].index, Loss: Probability(loss)}
		before, above = before+run, run
	}
	return distortion
}
