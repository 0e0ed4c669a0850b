package transport

import (
	"math"
	"time"

	"tightrope/internal/media"
	"tightrope/sender/internal/congestion"
	"tightrope/xlayer"
)

// regime is where the paths' rates come from, and how a frame's budget follows from them.
type regime interface {
	// capacity is the rate at which a path clears what it is sent.
	capacity(p *path) media.Bitrate
	// setRates gives each path its mean rate and its pace.
	setRates(now time.Duration)
	// allot sets a path's budget for a frame that will be this old when it starts to leave.
	allot(p *path, age, now time.Duration) allotment
}

// allotment is what follows from a path's budget.
type allotment struct {
	// limit is the most bytes that the frame may take, and spare the time that its budget leaves for repair.
	limit float64
	spare time.Duration
	hard  bool
}

const (
	// drainage is the share of the hold by which the backlog must grow to shrink frames e-fold. Less
	// empties a queue sooner, but makes the picture pump with every large frame.
	drainage = 0.7
	// easyBacklog is the share of the hold that may queue before frames shrink, so that one frame's
	// overshoot goes unpunished, and one that fell short is made up for. Past longHold a longer deadline
	// is no reason for a longer queue.
	easyBacklog, longHold = 0.3, 400 * time.Millisecond
	// openLoopShare is what we keep of the rate when feedback stops, since the path may be congested.
	openLoopShare = 0.25
	// Until a path is measured, or for firstNews, a slow source's frame is budgeted firstInterval of the guess.
	// Its first frames could otherwise fill a slow path for many seconds.
	firstInterval, firstNews = 34 * time.Millisecond, 2 * time.Second
	// airtimeShare leaves a radio a little idle, so that its queue drains.
	airtimeShare = 0.97
	// pinnedPace spreads a frame over two thirds of its interval.
	pinnedPace = 1.5
	// unpaced holds nothing back.
	unpaced media.Bitrate = 8e12
)

// regime is the radio's for as long as one reports, and otherwise the one chosen at the start.
func (t *Transport) regime(now time.Duration) regime {
	if t.radio.active(now) {
		return t.onRadio
	}
	return t.onWire
}

// limitRates scales the paths' rates so that their sum is no more than the configuration allows.
func (t *Transport) limitRates() {
	var total media.Bitrate
	for _, p := range t.paths {
		total += p.rate
	}
	for _, p := range t.paths {
		p.rate *= min(1, t.config.MaxRate/max(total, 1))
	}
}

// adaptive finds each path's rate from feedback.
type adaptive struct{ *Transport }

func (adaptive) capacity(p *path) media.Bitrate { return p.control.Capacity() }

func (t adaptive) setRates(now time.Duration) {
	for _, p := range t.paths {
		switch p.pace = p.control.Pace(); {
		case t.heard < 0:
			p.rate = t.config.Rate / media.Bitrate(len(t.paths))
		case !t.connected(now):
			p.rate = max(openLoopShare*p.control.Capacity(), congestion.MinRate)
		default:
			p.rate = p.control.Target(now)
		}
		if t.interval > 2*firstInterval && !p.control.Measured() && (!t.started || now-t.startedAt < firstNews) {
			share := media.Bitrate(float64(firstInterval) / float64(t.interval))
			p.rate, p.pace = share*p.rate, share*p.pace
		}
	}
	if t.pairing = t.bonded() && t.connected(now); t.pairing {
		t.shareRate(now)
	} else {
		t.limitRates()
	}
}

func (t adaptive) allot(p *path, age, now time.Duration) allotment {
	backlog, hold := t.refill(p, t.connected(now), now), t.hold(p)
	slack := hold
	if t.menu.resending && p.loss.Share() > lossy {
		// A queue takes its time from the resends.
		slack = max(0, hold-t.interval-p.loadedRTT()-roundLag)
	}
	if p.control.Shared() {
		// Each flow's overshoot is the others' queue.
		slack /= 2
	}
	easy := time.Duration(easyBacklog * float64(min(slack, longHold)))
	return t.confine(p, p.rate.Bytes(t.interval)*math.Exp(float64(easy-backlog)/float64(hold)/drainage), age, backlog, now)
}

// pinned keeps to the rate that it was given.
type pinned struct{ *Transport }

func (t pinned) capacity(p *path) media.Bitrate {
	return max(t.config.Rate/media.Bitrate(len(t.paths)), p.control.Capacity())
}

func (t pinned) setRates(time.Duration) { t.fixRates(t.config.Rate / media.Bitrate(len(t.paths))) }

func (t *Transport) fixRates(each media.Bitrate) {
	for _, p := range t.paths {
		p.rate = each
	}
	t.limitRates()
	for _, p := range t.paths {
		p.pace = pinnedPace * p.rate
	}
	t.pairing = false
}

func (t pinned) allot(p *path, age, now time.Duration) allotment {
	return t.confine(p, math.Inf(1), age, t.refill(p, false, now), now)
}

// airtime takes a share of the rate that an emulated radio or priced network reports.
type airtime struct {
	pinned
	share media.Bitrate
}

func (t airtime) capacity(*path) media.Bitrate { return t.radio.nominal() }

func (t airtime) setRates(time.Duration) { t.fixRates(t.share * t.radio.nominal()) }

func (t airtime) allot(p *path, age, now time.Duration) allotment {
	a := t.pinned.allot(p, age, now)
	a.hard = true
	return a
}

// slotted gives each frame one frame time at another regime's rate, less what resends have used.
type slotted struct {
	regime
	t *Transport
}

func (s slotted) setRates(now time.Duration) {
	s.regime.setRates(now)
	for _, p := range s.t.paths {
		p.pace = unpaced
	}
}

func (s slotted) allot(p *path, age, now time.Duration) allotment {
	s.regime.allot(p, age, now)
	// A frame keeps a quarter of its time, however much is owed.
	interval, debt := s.t.interval, &s.t.radio.timeDebt
	p.budget = p.rate.Bytes(max(interval-time.Duration(float64(*debt)*1e9), interval/4))
	*debt = max(0, *debt-xlayer.Seconds(interval.Seconds())*3/4)
	return allotment{limit: p.budget, spare: s.t.hold(p) - interval, hard: true}
}

// protection is what the stream does about losses.
type protection struct {
	// stock is x264 as others use it: no parity, and a regular intra picture.
	stock bool
	// Our receiver shows a key frame only whole, which is no fault of stock x264's, so that may be resent alone.
	resends, keyResends bool
}

// SetStock turns protection off, or back on.
func (t *Transport) SetStock(stock bool) {
	allowed := !t.config.Menu.NoResend
	t.protection = protection{stock: stock, resends: allowed && !stock, keyResends: allowed}
}
