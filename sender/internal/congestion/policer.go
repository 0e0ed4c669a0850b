package congestion

import (
	"math"
	"time"

	"tightrope/internal/media"
)

const (
	// addedOnsets is the share of packets at which a policer starts a run of losses, when we are a little over
	// its rate. Counting runs, and not losses, keeps a fade from looking like one.
	addedOnsets = 0.12
	// certainty is the log-likelihood ratio at which the losses are no longer chance.
	certainty = 7
	// testPackets under a new ceiling show whether it has stopped the losses.
	testPackets = 60
	// queuedMemory is the bytes of a few trains.
	queuedMemory = 20_000
	// leastEpisode is long enough for the delivered rate to be good to a packet in twenty.
	leastEpisode = 200 * time.Millisecond
)

// policer finds a rate above which a path drops packets without queueing them, as BBR does: from a spell
// of losses, and the rate delivered meanwhile. If the losses go on under that ceiling, they were chance.
type policer struct {
	// usual is the path's own losses, which no rate explains.
	usual tally
	// evidence is Page's cumulative sum for the episode, which began at its first loss.
	evidence float64
	episode  tally
	// capacity is the least that it has been in the episode.
	capacity media.Bitrate
	lastLost bool
	// queued is the share of recent bytes that waited behind our own.
	queued float64

	// The ceiling was set on the losses in cause; since is all that came after.
	ceiling
	cause, since tally
	doubt        doubt
	// proven says that the last test stopped the losses.
	proven bool
}

// tally counts the packets sent from start to end.
type tally struct {
	start, end                              time.Duration
	packets, lost, onsets, waited, received float64
}

func (t *tally) add(f Fate, onset bool) {
	if t.packets == 0 {
		t.start = f.Sent
	}
	t.end, t.packets = f.Sent, t.packets+1
	if f.Waited > noise/2 {
		t.waited++
	}
	if !f.Lost {
		t.received += f.Bytes
	} else if t.lost++; onset {
		t.onsets++
	}
}

func (t *tally) loss() float64 { return t.lost / max(t.packets, 1) }

func (t *tally) delivered() media.Bitrate {
	return media.BitrateOf(t.received, (t.end - t.start).Seconds())
}

// absorb adds another's packets, and forgets all but about the last few seconds'.
func (t *tally) absorb(other tally) {
	const memory = 800 // packets
	keep := math.Exp(-other.packets / memory)
	t.packets, t.lost, t.onsets = t.packets*keep+other.packets, t.lost*keep+other.lost, t.onsets*keep+other.onsets
}

// add takes each packet's fate in the order of sending, and says whether it has just shown the episode's
// losses to be our own doing. Capacity is what the spacing of arrivals shows.
func (p *policer) add(f Fate, capacity media.Bitrate, now time.Duration) (ours bool) {
	onset := f.Lost && !p.lastLost
	if p.lastLost = f.Lost; p.excuses(f.Sent) {
		return false
	}
	if f.Sent-p.since.end > leastEpisode+capacity.Time(4*f.Bytes) {
		// What was delivered across a pause or an outage is no rate.
		p.evidence, p.episode, p.doubt.spell, p.since.start = 0, tally{}, tally{}, p.since.start+f.Sent-p.since.end
	}
	tested := p.testing()
	p.since.add(f, onset)
	if tested && p.since.packets == testPackets && p.conclude(now) {
		return true
	}
	if spell, due := p.doubt.add(f, onset); due {
		// If all of it is ours, what was delivered is what the path carries.
		p.test(spell, spell.delivered(), now)
		return false
	}
	if p.capacity = min(p.capacity, capacity); p.episode.packets == 0 || p.rate == 0 && p.capacity < p.episode.delivered()*8/7 && capacity > 2*p.capacity {
		// Losses on a path that was narrower then are its overflow.
		p.evidence, p.episode, p.capacity = 0, tally{}, capacity
	}
	p.episode.add(f, onset)
	if !f.Lost {
		p.queued *= 1 - min(f.Bytes/queuedMemory, 1)
		if f.Waited > noise/2 {
			p.queued += min(f.Bytes/queuedMemory, 1)
		}
	}
	const priorPackets = 30
	usual := min((p.usual.onsets+priorLoss*priorPackets)/(p.usual.packets+priorPackets), 0.5)
	if usual = max(usual, priorLoss/2); onset {
		p.evidence += math.Log(1 + addedOnsets/usual)
	} else if !f.Lost {
		p.evidence += math.Log(1 - addedOnsets/(1-usual))
	}
	if p.evidence > 0 && (p.evidence < certainty || p.episode.end-p.episode.start < p.convincing()) {
		return false
	}
	if ours = p.evidence > 0 && p.judge(capacity, now); !ours {
		p.usual.absorb(p.episode)
	}
	p.evidence, p.episode = 0, tally{}
	return ours && !p.testing()
}

// testing says that a ceiling has yet to show that it stops the losses. Until then they may be the path's own.
func (p *policer) testing() bool {
	return p.rate > 0 && p.wait == leastWait && p.since.packets < testPackets
}

// test sets a ceiling against a spell's losses.
func (p *policer) test(spell tally, rate media.Bitrate, now time.Duration) {
	p.ceiling, p.cause, p.since = ceiling{max(rate, MinRate), now, leastWait}, spell, tally{}
	p.evidence, p.episode = 0, tally{}
}

// conclude ends a test, and says whether sending less has helped.
func (p *policer) conclude(now time.Duration) bool {
	proven := p.proven
	p.proven = p.since.loss() <= p.cause.loss()/3
	switch untested := p.since.loss() > heavyLoss && p.rate > p.cause.delivered()*8/7; {
	case !p.proven && (untested || proven):
		// The ceiling may only be too high. Pauses lower what was delivered, and a bucket's tokens raise it.
		p.test(p.since, max(p.since.delivered(), min(p.cause.delivered(), p.rate*underRate)), now)
	case !p.proven:
		// The path has changed, and what it lost before is no guide.
		p.usual, p.rate = p.cause, 0
	case p.usual.loss() > p.cause.loss()/2:
		// What seemed usual was ours too.
		p.usual, p.doubt = p.since, doubt{}
	}
	return p.proven
}

// dismiss drops the ceiling and the case for one, and keeps what is known of the path.
func (p *policer) dismiss() { *p = policer{usual: p.usual, queued: p.queued, doubt: p.doubt} }

// convincing is how long an episode must last.
func (p *policer) convincing() time.Duration {
	switch {
	case p.queued > 0.25 || p.episode.waited > p.episode.packets/3:
		// Our trains queue at a bottleneck, which we keep under. A policer as well is unlikely.
		return 8 * leastEpisode
	case p.rate > 0 && p.wait > leastWait:
		return 0
	}
	return leastEpisode
}

// judge sets or lifts the ceiling after an episode, and says whether the rate caused it.
func (p *policer) judge(capacity media.Bitrate, now time.Duration) bool {
	unlost := media.Bitrate(1 - min(p.usual.loss(), 0.5))
	rate, wait := p.episode.delivered()/unlost, leastWait
	switch soon := p.episode.start < p.setAt+p.wait/2; {
	case soon && p.testing():
		return false
	case p.rate > 0 && !soon && p.since.delivered()/unlost < p.rate*6/5:
		// Its bucket was empty at both episodes, so no less than its rate has passed in between.
		rate, wait = max(p.since.delivered()/unlost, (p.rate+min(rate, p.rate*6/5))/2), min(2*p.wait, longestWait)
	case p.rate > 0 && soon:
		rate = max(min(rate, p.rate*underRate), p.rate/2)
	}
	// Where the spacing shows a bottleneck of about that rate, we are under it already.
	if rate*8/7 > capacity {
		p.rate = 0
		return false
	}
	// Trains measure a few times a policer's rate at most. An episode that delivered less was partly a fade.
	p.ceiling, p.cause, p.since = ceiling{max(rate, capacity/4, MinRate), now, wait}, p.episode, tally{}
	return true
}

// excuses says that a packet was sent before the ceiling had taken hold.
func (p *policer) excuses(sent time.Duration) bool {
	return p.rate > 0 && sent < p.setAt+leastEpisode/2
}
