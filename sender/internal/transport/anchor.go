package transport

import (
	"slices"
	"time"
)

const (
	// One frame in anchorInterval is coded more finely than the rest, which inherit its detail.
	anchorInterval = 4
	// Its budget grows by one for each anchorService frames that a picture serves, from twice that on, to
	// mostAnchor. In a busier scene it would gain nothing, and add delay.
	anchorService, mostAnchor = 1.5, 2
)

// anchors cascades the QP, as a low-delay hierarchy of P frames does, without changing any reference.
type anchors struct {
	// since counts the frames sent since the last, and service is job.Result's.
	since   int
	service float64
}

func (a *anchors) onFrame(service float64) { a.since, a.service = a.since+1, service }

// anchorDue says that the next frame is an anchor, and if so starts the count anew.
func (t *Transport) anchorDue(now time.Duration) bool {
	if t.anchors.since < anchorInterval || !t.connected(now) || t.protection.stock || t.config.Delegated {
		return false
	}
	t.anchors.since = 0
	return true
}

// anchor raises a path's budget, and returns the time that this adds. The next frames pay it back.
func (t *Transport) anchor(p *path, spare, now time.Duration) time.Duration {
	// If this path dies, one that stands by must have the time to carry its part.
	const failing = 0.25
	standby := func(other *path) bool {
		return other != p && other.rate >= narrowest*t.widest() && other.loss.Share() < failing
	}
	if p.control.Shared() || slices.ContainsFunc(t.paths, standby) {
		return 0
	}
	spare -= 4 * p.control.Jitter()
	room := spare / 2
	if t.menu.resending && p.loss.Share() > lossy {
		room = min(room, spare-p.loadedRTT()-p.lag.Mean)
	}
	capacity, budgets := t.regime(now).capacity(p), min(t.anchors.service/anchorService-1, mostAnchor)
	extra := max(min((budgets-1)*p.budget, capacity.Bytes(room)), 0)
	p.budget += extra
	return capacity.Time(extra)
}
