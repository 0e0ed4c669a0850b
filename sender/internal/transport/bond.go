package transport

import (
	"cmp"
	"math"
	"slices"
	"time"

	"tightrope/internal/media"
	"tightrope/proto"
	"tightrope/sender/internal/congestion"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

// bonded says that the stream has several paths.
func (t *Transport) bonded() bool { return len(t.paths) > 1 }

// One packet on a path this much slower than the widest would hold its whole frame up.
const narrowest = 1.0 / 7

// sharing says that more than one path carries video now. With one, frames are planned as on a single path.
func (t *Transport) sharing() bool {
	carrying := 0
	for _, p := range t.paths {
		if p.rate >= narrowest*t.widest() {
			carrying++
		}
	}
	return carrying > 1
}

// bond makes link options of the paths: the cleanest alone, the cleanest two, and so on. A packet of
// such an option takes whichever of its paths has room, so the option has their mean loss and their
// joint rate, and one picture can use them all.
func (t *Transport) bond(brief *job.Brief, now time.Duration) {
	problem := &brief.Problem
	most := slices.MaxFunc(t.paths, func(a, b *path) int { return cmp.Compare(a.budget, b.budget) }).budget
	paths := slices.DeleteFunc(slices.Clone(t.paths), func(p *path) bool { return p.budget < narrowest*most })
	slices.SortStableFunc(paths, func(a, b *path) int { return cmp.Compare(t.wired(a, now).Loss, t.wired(b, now).Loss) })
	// The loss that all paths have is taken to come in their bursts.
	common := t.wired(paths[0], now)
	problem.Wired, problem.TimeBudget = xlayer.Gilbert{Loss: common.Loss}, brief.Interval
	var set uint8
	var budget, lost, memory float64
	for _, p := range paths {
		wired := t.wired(p, now)
		set, budget, lost = set|1<<p.index, budget+p.budget, lost+p.budget*(float64(wired.Loss)+wired.Doubt/2)
		memory += p.budget * wired.Memory
		loss := (xlayer.Probability(lost/budget) - common.Loss) / (1 - common.Loss)
		problem.Links = append(problem.Links, xlayer.Link{
			Loss: func(int) xlayer.Probability { return loss }, TimePerByte: brief.Interval / xlayer.Seconds(budget),
		})
		brief.Routes = append(brief.Routes, job.Route{Paths: set})
	}
	if problem.Wired.Memory = memory / budget; len(paths) == 1 {
		problem.Wired, problem.Links[0].Loss = common, nil
	} else {
		problem.Span = 1
	}
}

// spread picks the path of a set that would have used the least of its budget. A frame can come out
// above its budget, and the excess keeps to the paths that can still deliver it in time.
func (t *Transport) spread(set uint8, bytes int) *path {
	size := float64(bytes + ipHeader + proto.UsualHeader)
	var best *path
	late := func(p *path) bool { return p.given+size > p.limit }
	used := func(p *path) float64 { return (p.given + size) / max(p.budget, 1) }
	for _, p := range t.paths {
		if set>>p.index&1 == 1 && (best == nil || late(best) && !late(p) || late(best) == late(p) && used(p) < used(best)) {
			best = p
		}
	}
	best.given += size
	return best
}

// quickest returns the path on which a resend has the most time to spare for a frame captured then.
// One that is down comes last.
func (t *Transport) quickest(captured time.Duration, bytes int, now time.Duration) (best *path, spare time.Duration) {
	for _, p := range t.paths {
		capacity, ahead := t.regime(now).capacity(p), 0
		sent, _ := p.backlog(capacity, now)
		for _, o := range p.urgent {
			ahead += o.block.longest
		}
		left := captured + t.hold(p) - now - sent - capacity.Time(float64(ahead+bytes))
		if best == nil || best.down && !p.down || best.down == p.down && left > spare {
			best, spare = p, left
		}
	}
	return best, spare
}

// shortestRTT is the least round trip of a path and of those that are up.
func (t *Transport) shortestRTT(p *path) time.Duration {
	shortest := p.rtt()
	for _, other := range t.paths {
		if !other.down && other.leastRTT.Known() {
			shortest = min(shortest, other.rtt())
		}
	}
	return shortest
}

// round is what a round of repair takes. News of a loss and the resend both go the shortest way, but
// the news may take a second report, and the resend waits for a packet.
func (t *Transport) round(p *path) time.Duration {
	if !t.sharing() {
		return p.loadedRTT()
	}
	return t.shortestRTT(p) + t.widest().Time(float64(t.bondedPayload())) + leastLag/2
}

func (t *Transport) widest() media.Bitrate {
	widest := congestion.MinRate
	for _, p := range t.paths {
		widest = max(widest, p.rate)
	}
	return widest
}

// packetTime is the most that a packet should hold the widest path. Longer ones would share a frame
// out unevenly, and show a loss too late for a resend.
const packetTime = 20 * time.Millisecond

func (t *Transport) bondedPayload() int {
	return min(max(int(t.widest().Bytes(packetTime)), 2*leastPayload), t.config.MTU-proto.MaxHeader)
}

// bondedHold takes a path's hold, and adds what the shortest path that is up lacks of the least.
// All paths then tell the receiver of one deadline, which a path that is too long cannot put off.
func (t *Transport) bondedHold(p *path, hold, least time.Duration) time.Duration {
	return hold + max(0, least-hold-(p.rtt()-t.shortestRTT(p))/2)
}

// lossFloor keeps a clean path from drawing everything, and the others measured.
const lossFloor = 0.02

// shareRate cuts each path's rate to what it can deliver in time, and the total to the most allowed. The cleaner
// a path, the less it gives up.
func (t *Transport) shareRate(now time.Duration) {
	most := t.config.MaxRate
	t.watchPaths(now)
	for _, p := range t.paths {
		// A frame must be coded, and be through, within the hold.
		timely := float64(t.hold(p)-p.control.Swell(now)-t.interval/2) / float64(t.interval)
		if p.rate *= media.Bitrate(min(timely, 1)); p.down || p.rate < congestion.MinRate/2 {
			p.rate = 0
		}
	}
	t.dampFlaps(now)
	paths := slices.SortedStableFunc(slices.Values(t.paths), func(a, b *path) int { return cmp.Compare(a.loss.Share(), b.loss.Share()) })
	weight := func(p *path) media.Bitrate { return p.rate / media.Bitrate(p.loss.Share()+lossFloor) }
	for i, p := range paths {
		var weights media.Bitrate
		for _, rest := range paths[i:] {
			weights += weight(rest)
		}
		p.rate = min(p.rate, most*weight(p)/max(weights, 1))
		most -= p.rate
	}
}

// watchPaths notes which paths are down. While any is up, what is overdue on a quiet path counts as
// lost, and so does all that a path holds when it goes down. It can then be resent on the others.
func (t *Transport) watchPaths(now time.Duration) {
	if !t.bonded() || t.config.Slotted {
		return
	}
	for _, p := range t.paths {
		was := p.down
		if p.down = p.silent(now); p.down && !was {
			p.control.OnSilence()
		}
	}
	if !slices.ContainsFunc(t.paths, func(p *path) bool { return !p.down }) {
		return
	}
	for _, p := range t.paths {
		if p.quiet(now) {
			p.abandon(now)
		}
	}
}

// byChance is how seldom a run of losses should pass for a path's death. A mistake costs a few resends.
const byChance = 1e-3

// quiet says that a report shows no arrival for a while, or that none has come for longer than one takes.
func (p *path) quiet(now time.Duration) bool {
	l := &p.ledger
	if l.newest < l.oldest() {
		return true
	}
	idle := p.clock - l.at(l.newest).arrival
	return idle > 2*leastLag+4*p.control.Jitter() || now-p.heard+idle > p.reportLag()+p.longestLag()
}

// overdue says that we should have heard of a packet, or that a report made after it should have
// arrived does not have it.
func (p *path) overdue(order int64, now time.Duration) bool {
	l := &p.ledger
	if order >= l.next {
		return false
	}
	cleared, transit := l.at(order).cleared, p.control.Transit(now)
	return cleared+transit-p.control.Base()+p.rtt()+p.longestLag() < now || l.anchored && cleared+transit+leastLag/2+4*p.control.Jitter() < p.clock
}

// silent says that more packets in a row are overdue than chance would lose.
func (p *path) silent(now time.Duration) bool {
	const fewest, most = 2, 6
	run := 1 + math.Log(byChance/p.loss.Share())/math.Log(max(1-1/p.loss.Burst(), byChance))
	first := max(p.ledger.newest+1, p.ledger.oldest())
	return p.quiet(now) && p.overdue(first+min(max(int64(run), fewest), most)-1, now)
}

func (p *path) abandon(now time.Duration) {
	l := &p.ledger
	for order := max(l.settled+1, l.oldest(), l.abandoned+1); order < l.next && (p.down || p.overdue(order, now)); order++ {
		if l.abandoned = order; l.at(order).fate == flying {
			l.at(order).giveUp(lost)
		}
	}
	for p.down {
		o, ok := p.pop()
		if !ok {
			return
		}
		o.block.onLost(o.index)
	}
}

// It takes two packets in a row to measure a path. One that has had none for pairInterval gets a
// pair of heartbeats, each padded to pairTime of its rate. Otherwise a path once thought too slow
// for a whole packet would be thought so for good.
const pairInterval, pairTime = 100 * time.Millisecond, 25 * time.Millisecond

// probePairs follows the queueing of a frame.
func (t *Transport) probePairs(now time.Duration) {
	if !t.pairing {
		return
	}
	for _, p := range t.paths {
		// A path that carries everything is measured by its frames.
		waiting, sole := len(p.urgent)+len(p.queue), p.rate == t.widest() && !t.sharing()
		if waiting < 2 && (p.rate == 0 || sole || now-p.pairedAt < pairInterval) {
			continue
		}
		p.pairedAt, p.paddingOwed, p.sendAt = now, max(0, 2-waiting), max(p.sendAt, now)
	}
}

// padding returns the payload of a heartbeat.
func (t *Transport) padding(p *path) []byte {
	if p.paddingOwed == 0 {
		return nil
	}
	p.paddingOwed--
	return zeros[:min(int(p.rate.Bytes(pairTime)), t.config.MTU-proto.MaxHeader, len(zeros))]
}

var zeros [1200]byte

// describePath tells the layer plan of a path.
func (t *Transport) describePath(p *path, spare, now time.Duration) job.Path {
	if p.rate == 0 {
		return job.Path{Loss: t.wired(p, now)}
	}
	return job.Path{Rate: p.rate, Limit: p.limit, Debt: max(0, -p.tokens), Loss: t.wired(p, now), Rescue: t.rescue(p, spare).Within(spare)}
}
