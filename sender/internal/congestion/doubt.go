package congestion

import "time"

// heavyLoss is more than most paths lose by chance.
const heavyLoss = 0.15

// doubt times the tests of a heavy loss that has passed for the path's own. Jitter can hide a policer or a small buffer,
// and our answer to the loss, more parity, then keeps it up.
type doubt struct {
	// spell is the packets since the last look.
	spell tally
	// No test comes before next, and pause is how long the last one put that off.
	next, pause time.Duration
}

// add takes each packet, and returns those of a spell that is due a test.
func (d *doubt) add(f Fate, onset bool) (spell tally, due bool) {
	// A test costs a few frames their sharpness, so they soon grow rare. Longer runs of losses are fades.
	const span, leastPause, longestPause, longestRuns = 2 * time.Second, 7 * time.Second, time.Minute, 5
	if d.spell.add(f, onset); d.spell.end-d.spell.start < span {
		return tally{}, false
	}
	spell, d.spell = d.spell, tally{}
	if due = f.Sent > d.next && spell.loss() > heavyLoss && spell.packets > testPackets && spell.onsets > spell.lost/longestRuns; due {
		d.pause = min(max(2*d.pause, leastPause), longestPause)
		d.next = f.Sent + d.pause
	}
	return spell, due
}
