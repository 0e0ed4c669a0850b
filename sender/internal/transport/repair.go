package transport

import (
	"math"
	"time"

	"tightrope/internal/session/playout"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// roundLag is what a round of repair takes beyond the round trip: the next packet must show the
	// gap, and the resend must queue and cross.
	roundLag = 20 * time.Millisecond
	// timingError is about how far a resend's arrival is misjudged.
	timingError = 12 * time.Millisecond
)

// hold is how long after capture a packet may clear a path's bottleneck and still be shown in time.
func (t *Transport) hold(p *path) time.Duration {
	hold := t.config.Latency - p.delay - playout.Decoding(t.config.Width, t.config.Height)
	// Less than a frame takes to send would make every frame late. Better to be late as a whole.
	least := min(2*t.interval, 100*time.Millisecond)
	if t.bonded() {
		return t.bondedHold(p, hold, least)
	}
	if hold < least && p.leastRTT.Known() && !t.warnedLate {
		t.warnedLate = true
		t.config.Log.Warn("the path is too long for the latency asked, so pictures will come later",
			"latency", t.config.Latency, "needed", (t.config.Latency + least - hold).Round(time.Millisecond))
	}
	return max(hold, least)
}

// rescue describes the chances of resends on a path, for a frame with this much time left.
func (t *Transport) rescue(p *path, left time.Duration) job.Rescue {
	if !t.protection.resends {
		return job.Rescue{}
	}
	// A round sends spare packets, but its feedback may be late or lost too.
	const mishap = 0.02
	success := max(0, 1-mishap-p.loss.Share())
	// The hold allows only for the queue that never drains.
	left -= p.control.Swell(t.sentAt)
	terms := job.Rescue{
		Left: left, Round: t.round(p) + p.reorder.extent, Lag: p.lag, Interval: t.interval,
		Success: success, Optimism: t.optimism, Patient: t.patient(),
	}
	// The papers' receivers have a deadline, and no presentation clock.
	if !t.config.Slotted {
		terms.Margin = playout.Margin(t.config.Width, t.config.Height, t.hold(p))
	}
	return terms
}

// repairsInTime says that a path carries video, and that resends mend most frames there while it is as usual.
func (t *Transport) repairsInTime(p *path) bool {
	terms := t.rescue(p, t.hold(p))
	terms.Optimism = 0
	return p.rate >= t.widest() && terms.Chance(t.encoding+t.interval, true) > evenOdds
}

// keyRescue leaves a tenth of a key frame's damage at stake in each round, for the frames that wait.
const keyRescue = 0.9

// need describes a block as a repair, and picks the path for it. It reports false if no resend
// could arrive in time.
func (t *Transport) need(b *block, now time.Duration) (xlayer.Repair, *path, bool) {
	short, flying := b.state()
	_, damage := b.endangered(flying)
	p, spare := t.quickest(b.captured, max(1, short-flying)*b.longest, now)
	// What comes after the deadline is not to be counted on.
	timely := spare
	if b.key && b.quality == 0 || b.frame == t.newest.frame && (t.endedAt != Never || now-b.captured > 2*t.interval) {
		spare += playout.Patience
		timely = spare
	} else {
		spare += t.grace(b)
	}
	repair := xlayer.Repair{Short: short, InFlight: flying, Bytes: b.longest, Damage: damage, Rescue: t.rescue(p, spare).Within(timely)}
	if !t.config.Slotted {
		// The receiver holds all that follows until the block is due. So even a still picture is worth
		// resending, and putting that off is never quite free.
		const patientRescue = 0.97
		repair.Damage, repair.Rescue = max(damage, xlayer.Distortion(t.config.Width*t.config.Height)), min(repair.Rescue, patientRescue)
	}
	repair.Lost, repair.LostBytes = b.lost()
	if b.key && b.quality == 0 {
		// Nothing is shown while a key frame is short, so a later round is not as good as this one.
		repair.Rescue = min(repair.Rescue, keyRescue)
	}
	return repair, p, short > 0 && spare > 0 && (t.protection.resends || t.protection.keyResends && b.key)
}

// grace is how long past its deadline the receiver waits for a block, which it does if that is all or nothing,
// or if it is patient.
func (t *Transport) grace(b *block) time.Duration {
	if len(b.slices) > 1 && !t.patient() {
		return 0
	}
	return playout.Grace(t.interval)
}

// patient says that the receiver gives every frame its grace, having been told to expect repairs.
func (t *Transport) patient() bool { return t.takesSliding && t.repairAge > 0 && !t.config.Layered }

// repair answers new losses at once, at the prices of the last frame's plan. For fixed prices the
// Lagrangian separates, so this is the decision that the optimiser would have made with that frame.
func (t *Transport) repair(now time.Duration) {
	for _, b := range t.open {
		if !b.newLoss {
			continue
		}
		b.newLoss = false
		repair, p, ok := t.need(b, now)
		b.needy = b.needy || repair.Short > repair.InFlight
		if b.declined = ok; !ok || t.config.Menu.ResendsWithFrames && !b.key {
			continue
		}
		m := &t.menu
		links, routes := m.links, m.routes
		wired := m.wired
		if len(t.paths) > 1 {
			// The last link has all the paths, and so the price of their common time.
			links = []xlayer.Link{{TimePerByte: links[len(links)-1].TimePerByte}}
			routes, wired = []job.Route{{Paths: 1 << p.index}}, p.control.Expected(now)
		} else if !t.config.Slotted {
			wired = p.control.Expected(now)
		}
		answer := t.solver.Resend(repair, links, wired, m.overhead, t.prices)
		if b.key && repair.Short > repair.InFlight+answer.Packets && t.awaitsFirstPicture(now) {
			// It is too dear to mend, and no frame's hard budget would hold it later.
			t.abandonKey()
		}
		if t.fading(wired, now) && !b.key {
			// The report shows that the fade is over, and spare packets would hold up the next block's.
			answer.Packets = min(answer.Packets, max(repair.Short-repair.InFlight, 0))
		}
		t.resend(b, answer.Packets, routes[answer.Link], false, now)
	}
}

// resend queues more packets of a block: the source packets that are lost, and then fresh parity.
func (t *Transport) resend(b *block, count int, route job.Route, planned bool, now time.Duration) {
	// Past this the losses are not by chance, as when a path drops every large packet.
	const mostCopies, spare = 4, 12
	if count = min(count, mostCopies*b.needed+spare-b.resent); b.closed || count <= 0 {
		return
	}
	b.declined, b.resent = false, b.resent+count
	queue := func(index int) {
		p, _ := t.quickest(b.captured, b.longest, now)
		b.packets[index].flying++
		p.urgent = append(p.urgent, outgoing{block: b, index: index, again: true, planned: planned, tag: route.Tag})
		p.sendAt = max(p.sendAt, now)
		count--
	}
	for index := 0; index < len(b.packets) && count > 0; index++ {
		if p := b.packets[index]; !p.arrived && p.flying == 0 {
			queue(index)
		}
	}
	if !b.key {
		// Even odds with no time to spare, as the backlog and the deadline are both estimates.
		_, left := t.quickest(b.captured, 0, now)
		b.late = xlayer.Probability(math.Exp(-float64(max(left+t.grace(b), 0))/float64(timingError)) / 2)
	}
	first := len(b.packets)
	if err := b.extend(min(first+count, xlayer.MaxBlock), &t.coder); err != nil {
		t.config.Log.Error("cannot make parity", "err", err)
	}
	for index := first; index < len(b.packets); index++ {
		queue(index)
	}
}

// expectedRepair is the age by which nearly every frame will be whole, or 0 if none is expected to wait for repair.
func (t *Transport) expectedRepair(now time.Duration) (age time.Duration) {
	for _, p := range t.paths {
		if p.rate > 0 && p.loss.Ever > 0 && p.loss.Share() > lossy && t.connected(now) && !t.config.Slotted {
			packets := max(1, t.packetRate*t.interval.Seconds())
			crossed := t.encoding + t.interval
			if mended := t.rescue(p, t.hold(p)).Mended(crossed, 1-math.Pow(1-p.loss.Share(), packets)); mended > 0 {
				age = max(age, min(crossed+mended, t.hold(p)))
			}
			if t.menu.span > 1 {
				age = max(age, min(crossed+time.Duration(t.menu.span)*t.interval, t.hold(p)))
			}
		}
	}
	return age
}
