package transport

import (
	"math"
	"slices"
	"time"

	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// A frame of which there is no news in time is lost with a chance from silentRisk up to even odds, which
	// grows by all of it in stallTime. A stalled link may be holding it, or may have dropped it.
	silentRisk, evenOdds = 0.3, 0.5
	stallTime            = 300 * time.Millisecond
)

// review tells the coder what feedback has shown of each open frame, and offers it the repairs that
// were not worth the last frame's prices.
func (t *Transport) review(brief *job.Brief, now time.Duration) {
	brief.Outcomes, t.outcomes, t.unmended = slices.Clone(t.outcomes), t.outcomes[:0], false
	t.repairing, brief.CanInherit = t.repairing[:0], t.canInherit
	for _, b := range t.open {
		short, flying := b.state()
		outcome := job.Outcome{Frame: b.frame}
		switch {
		case short == 0:
		case b.hasLoss:
			repair, p, timely := t.need(b, now)
			if timely && b.declined && !brief.Skip {
				t.repairing, brief.Problem.Repairs = append(t.repairing, b), append(brief.Problem.Repairs, repair)
			}
			if outcome.Risk = shortfall(short, flying+b.owed, t.lossOn(p, now)); now > b.lastDue() {
				outcome.Risk = max(outcome.Risk, evenOdds)
			}
			if timely {
				outcome.Risk *= 1 - repair.Rescue
			}
			outcome.Risk = max(outcome.Risk, b.late)
		case b.due > 0 && now > b.due && t.connected(now):
			outcome.Risk = min(evenOdds, silentRisk+xlayer.Probability(now-b.due)/xlayer.Probability(stallTime))
		default:
			continue
		}
		if short > 0 {
			outcome.Slices, _ = b.endangered(flying)
		}
		if b.quality == 0 {
			brief.Outcomes = append(brief.Outcomes, outcome)
		} else if outcome.Risk > 0 {
			brief.Endangered = append(brief.Endangered, job.LayerRisk{Frame: b.frame, Quality: b.quality, Risk: outcome.Risk})
		}
	}
}

// lossOn is a path's loss for any reason, a radio's own too.
func (t *Transport) lossOn(p *path, now time.Duration) xlayer.Gilbert {
	loss := t.wired(p, now)
	loss.Loss = max(loss.Loss, xlayer.Probability(p.loss.Share()))
	return loss
}

// shortfall is the chance that fewer than short of the packets in flight arrive: by independent losses, or
// by one burst that outlasts those to spare, whichever is likelier.
func shortfall(short, flying int, wired xlayer.Gilbert) xlayer.Probability {
	if flying < short {
		return 1
	}
	// Term is the chance that exactly this many are lost.
	loss := float64(wired.Loss)
	enough, term := 0.0, math.Pow(1-loss, float64(flying))
	for lost := 0; lost <= flying-short; lost++ {
		enough += term
		term *= float64(flying-lost) / float64(lost+1) * loss / (1 - loss)
	}
	return xlayer.Probability(max(1-enough, loss*math.Pow(wired.Memory, float64(flying-short))))
}
