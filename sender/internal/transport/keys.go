package transport

import (
	"time"

	"tightrope/internal/media"
	"tightrope/proto"
	"tightrope/sender/internal/congestion"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// openLoopKeyInterval lets a player that cannot ask for a key frame join within a second.
	openLoopKeyInterval = time.Second
	// stockKeyInterval is what streaming services ask of an ordinary encoder.
	stockKeyInterval = 2 * time.Second
	// keyPatience is how long resends are given to complete a key frame, beyond its time on the path.
	keyPatience = 450 * time.Millisecond
)

// keys decides when a key frame is due.
type keys struct {
	epoch               uint8
	frame               int64
	sentAt, refreshedAt time.Duration
	// broken says that the receiver may hold something other than we think.
	broken bool
	wanted bool
	// shown says that there has been a verdict, and so a picture.
	shown bool
}

// onKeyRequest takes the receiver's standing wish. It stands until a key frame is whole, so while one
// is under way it is no news.
func (t *Transport) onKeyRequest(wanted bool, now time.Duration) {
	t.keys.wanted = wanted && (t.awaited > t.keys.frame || now-t.keys.sentAt > keyPatience+t.keyTransit())
	b := t.sentBlock(t.keys.frame)
	if !wanted || b == nil || now-b.captured <= t.config.Latency {
		return
	}
	// If it is out of date, and all of it is lost, as for a receiver that joined late, or too much to
	// resend in time, a new one is quicker.
	short, flying := b.state()
	if _, _, timely := t.need(b, now); b.arrived == 0 && flying == 0 || short > flying && !timely && t.protection.keyResends {
		t.keys.broken = true
	}
}

// reconsiderKey follows a medium's first report. A key frame that is still under way was cut and paced for
// plain UDP. If the medium will likely lose some of it, or take long over the rest, a new one is quicker.
func (t *Transport) reconsiderKey(now time.Duration) {
	b, r := t.sentBlock(t.keys.frame), &t.radio
	if b == nil || b.arrived >= b.needed || !t.awaitsFirstPicture(now) {
		return
	}
	whole, waiting := 1.0, xlayer.Seconds(0)
	for i, p := range b.packets[:b.count] {
		if !p.arrived {
			whole *= 1 - float64(r.medium.Loss(0, r.medium.Charged(len(b.payloads[i])+ipHeader+proto.UsualHeader)))
		}
	}
	for _, p := range t.paths {
		for _, o := range p.queue {
			if !o.block.closed {
				waiting += xlayer.Seconds(len(o.block.payloads[o.index])) * r.medium.TimePerByte(0)
			}
		}
	}
	if whole < 0.5 || float64(waiting) > t.config.Latency.Seconds() {
		t.abandonKey()
	}
}

// abandonKey stops sending a key frame and all that hangs on it, and asks for another.
func (t *Transport) abandonKey() {
	t.keys.broken = true
	for _, b := range t.open {
		b.close()
	}
}

// awaitsFirstPicture says that the receiver, beyond a medium, has had nothing to show.
func (t *Transport) awaitsFirstPicture(now time.Duration) bool {
	return !t.keys.shown && t.radio.active(now) && !t.config.Slotted
}

// fundFirstKey gives the key frame that replaces the first a usual frame's budgets to widen. Less the debt of the
// one before, even the coarsest picture would fit only the fastest code, which is the least safe.
func (t *Transport) fundFirstKey(brief *job.Brief, now time.Duration) {
	if p := &brief.Problem; brief.Key && t.awaitsFirstPicture(now) {
		usual := xlayer.Seconds(t.radio.nominal().Seconds(t.total.Bytes(t.interval)))
		p.TimeBudget, p.CostBudget = usual, t.radio.costRate(t.Energy)*xlayer.Cost(usual)
	}
}

// keyTransit is how long the last key frame takes to send, to mend once, and to be heard of.
func (t *Transport) keyTransit() time.Duration {
	var rate media.Bitrate
	var transit time.Duration
	for _, p := range t.paths {
		rate, transit = rate+p.rate, max(transit, 2*p.rtt())
	}
	if b := t.sentBlock(t.keys.frame); b != nil {
		transit += max(rate, congestion.MinRate).Time(float64(b.count * b.longest))
	}
	return transit
}

func (k *keys) onSent(frame int64, now time.Duration) {
	*k = keys{epoch: k.epoch + 1, frame: frame, sentAt: now, shown: k.shown}
}

func (t *Transport) keyDue(now time.Duration) bool {
	return t.keys.broken || t.keys.wanted || t.openLoop(now) && now-t.keys.sentAt >= openLoopKeyInterval
}

// refresh says whether the frame now being briefed is stock x264's regular intra picture.
func (t *Transport) refresh(now time.Duration) bool {
	if !t.protection.stock || now-max(t.keys.sentAt, t.keys.refreshedAt) < stockKeyInterval {
		return false
	}
	t.keys.refreshedAt = now
	return true
}
