package xlayer

// pruning says why a set of options could not be the best, if that shows without its parity.
type pruning int

const (
	possible pruning = iota
	tooPoor
	tooLarge
)

// try gives the trial its best parity for each payload in a range, and keeps what is best.
func (f *uniformForm) try(from, to int) pruning {
	floor, bytes := 0.0, 0
	for k, o := range f.trial {
		m := &f.s.menus[k]
		floor += min(m.options[o].received, m.hidden)
		bytes += m.options[o].bytes
	}
	if v := f.prune(floor, bytes); v != possible {
		return v
	}
	whole := weigh(f.s.menus, f.trial, f.stakes)
	for payload := from; payload < to; payload++ {
		b := f.sum(f.trial, payload)
		if b.whole = whole; f.prune(floor, b.wire) != possible {
			continue
		}
		switch menu := f.s.parities(); {
		case b.packets == 0:
			f.consider(&b, 0)
		case menu != nil:
			for _, parity := range menu {
				f.consider(&b, parity)
			}
		case f.goal.priced:
			f.priceParity(&b, floor)
		default:
			f.fillParity(&b)
		}
	}
	return possible
}

// prune rules out a plan with at least this distortion and these bytes.
func (f *uniformForm) prune(distortion float64, bytes int) pruning {
	if !f.found {
		return possible
	}
	least := f.link.carry(float64(bytes)).plusDistortion(distortion).plus(f.others)
	excess := f.goal.excess(f.best)
	switch {
	case f.goal.excess(least) > excess:
		return tooLarge
	case excess == 0 && least.at(f.goal.prices) > f.best.at(f.goal.prices):
		return tooPoor
	}
	return possible
}

func (f *uniformForm) sum(options []int, payload int) block {
	b := block{payload: payload}
	for k, cuts := range f.cuts[payload] {
		c := &cuts[options[k]]
		b.packets += c.packets
		b.wire += c.wire
		b.size = max(b.size, c.size)
	}
	// Half of a block is left for parity.
	b.frames = max(min(f.s.problem.Span, MaxBlock/2/max(b.packets, 1)), 1)
	b.packets *= b.frames
	return b
}

// parityBytes is a frame's part of so many parity packets.
func (b *block) parityBytes(parity int) float64 { return float64(parity*b.size) / float64(b.frames) }

// fillParity spends what the source leaves of the budgets on parity.
func (f *uniformForm) fillParity(b *block) {
	source := f.link.carry(float64(b.wire)).plus(f.others)
	each := f.link.carry(b.parityBytes(1))
	most := float64(MaxBlock - b.packets)
	if each.time > 0 {
		most = min(most, (f.goal.time*(1+rounding)-source.time)/each.time)
	}
	if each.cost > 0 {
		most = min(most, (f.goal.cost*(1+rounding)-source.cost)/each.cost)
	}
	fits := int(max(most, 0))
	// Growing by steps spares the table the rows of a block that is safe long before it is full.
	parity := min(fits, 2)
	for parity < fits && f.table.cell(b.packets+parity, parity).fails > certain {
		parity = min(fits, parity+1+parity/2)
	}
	// The resends that it leaves to be expected may push the block over.
	for f.goal.excess(f.consider(b, parity)) > 0 && parity > 0 {
		parity--
	}
}

// priceParity finds the parity that is worth its price. Failure falls along an S-shaped curve, so the
// Lagrangian has at most two dips: at no parity, and one that a descent from the middle reaches.
func (f *uniformForm) priceParity(b *block, floor float64) {
	prices := f.goal.prices
	most := MaxBlock - b.packets
	f.consider(b, 0)
	// No more parity can win than the lead of the best plan pays for.
	if each := f.link.carry(b.parityBytes(1)).at(prices); each > 0 && f.best.room >= 0 {
		lead := f.best.at(prices) - f.link.carry(float64(b.wire)).plusDistortion(floor).at(prices)
		most = int(min(float64(most), lead/each))
	}
	if most <= 0 {
		return
	}
	wired := f.s.problem.Wired
	start := int(float64(b.packets)*float64(wired.Loss)*resendsPerLoss(wired)) + 1
	start = min(max(start, f.current.parity), most)
	here := f.consider(b, start)
	for _, step := range [...]int{1, -1} {
		parity := start + step
		for ; parity > 0 && parity <= most; parity += step {
			next := f.consider(b, parity)
			if gain := here.at(prices) - next.at(prices); gain < 0 || step > 0 && gain <= negligible*negligible*next.distortion {
				break
			}
			here = next
		}
		if parity != start+step {
			return
		}
	}
}

// consider makes the trial with this parity the current plan if it is the best so far.
func (f *uniformForm) consider(b *block, parity int) totals {
	t := f.protect(b, parity)
	if !f.found || f.goal.prefers(t, f.best) {
		f.found, f.best = true, t
		f.current.set(f.trial, b.payload, parity)
	}
	return t
}

// protect is the totals of the trial with so much parity, resends included.
func (f *uniformForm) protect(b *block, parity int) totals {
	p := f.s.problem
	packets, bytes := b.packets+parity, float64(b.wire)+b.parityBytes(parity)
	if packets == 0 || packets > MaxBlock {
		t := f.link.carry(bytes).plusDistortion(b.whole).plus(f.others)
		t.room = float64(MaxBlock - packets)
		return t
	}
	cell := f.table.cell(packets, parity)
	bytes += bytes / float64(packets) * cell.short * f.s.resends

	damage, above, sparedAbove := 0.0, 0, 0.0
	for k, cuts := range f.cuts[b.payload] {
		run := cuts[f.trial[k]].packets
		if run == 0 {
			continue
		}
		spared := sparedAbove
		if run != above {
			spared = f.table.spared(packets, parity, run)
		}
		damage += f.stakes[k].damage * (cell.fails - spared)
		if relief := f.stakes[k].relief; relief != 0 {
			damage -= relief * (sparedAbove - f.table.spared(packets, parity, above+run))
		}
		above, sparedAbove = run, spared
	}
	return f.link.carry(bytes).plusDistortion(b.whole + (1-float64(p.Rescue))*damage).plus(f.others)
}
