package coder

import (
	"image"
	"math"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/video/h264"
)

// rung is a share of the source's width and height, in twelfths, and one frame in stride.
type rung struct{ twelfths, stride int }

// Each rung about halves the pixels a second. Size goes first, as motion matters more to an operator.
var rungs = []rung{{12, 1}, {9, 1}, {6, 1}, {4, 1}, {4, 2}, {3, 2}, {2, 2}, {2, 4}}

// shrinks are the bounds that want of time can set. They lie closer together, as no bits are saved by falling further.
var shrinks = []rung{{12, 1}, {10, 1}, {9, 1}, {8, 1}, {7, 1}, {6, 1}, {5, 1}, {4, 1}, {4, 2}, {3, 2}, {2, 2}, {2, 4}}

const (
	// Above coarseQP a large picture looks better made smaller and enlarged, and above blockyQP one of CIF
	// does. One rung up costs about five QP.
	coarseQP, blockyQP, fineQP = 40, 45, 34
	// Frames are dropped only when the QP has little room left.
	jerkyQP, smoothQP = 48, 37
	// smallestWidth is where shrinking stops paying, and only the frame rate falls.
	smallestWidth = 128
	// A change costs a key frame, so it waits for the QP to stay out of range.
	descentTime, ascentTime = 1500 * time.Millisecond, 2 * time.Second
)

// ladder steps resolution and frame rate down when the rate cannot carry them, and back up.
type ladder struct {
	format media.Format
	// at indexes rungs, and shrink shrinks. The smaller of the two holds.
	at, shrink int
	// fixed says that the QP is no reason to move.
	fixed bool
	// outside is for how long the QP has been too coarse (positive) or needlessly fine (negative).
	outside time.Duration
}

func (l *ladder) rung(at, shrink int) rung {
	twelfths := func(list []rung, index int) int {
		for list[index].twelfths < 12 && min(l.format.Width, l.format.Height*2)*list[index].twelfths/12 < smallestWidth {
			index--
		}
		return list[index].twelfths
	}
	return rung{min(twelfths(rungs, at), twelfths(shrinks, shrink)), max(rungs[at].stride, shrinks[shrink].stride)}
}

func (l *ladder) sizeAt(at, shrink int) image.Point {
	twelfths := l.rung(at, shrink).twelfths
	return image.Pt(l.format.Width*twelfths/12&^1, l.format.Height*twelfths/12&^1)
}

func (l *ladder) size() image.Point { return l.sizeAt(l.at, l.shrink) }

func (l *ladder) stride() int { return l.rung(l.at, l.shrink).stride }

// neighbour is the nearest rung in a direction that differs from this one, or this one if none does.
func (l *ladder) neighbour(direction int) int {
	for to := l.at + direction; to >= 0 && to < len(rungs); to += direction {
		if l.rung(to, l.shrink) != l.rung(l.at, l.shrink) {
			return to
		}
	}
	return l.at
}

func (l *ladder) move(direction int) { l.at, l.outside = l.neighbour(direction), 0 }

// bounds are the QPs between which this rung is the best.
func (l *ladder) bounds() (fine, coarse float64) {
	const cif, perDoubling = 352 * 288, 2
	size := l.size()
	fine, coarse = fineQP, min(max(blockyQP-perDoubling*math.Log2(float64(size.X*size.Y)/cif), coarseQP), blockyQP)
	if l.rung(l.neighbour(1), l.shrink).stride > l.stride() {
		coarse = jerkyQP
	}
	if l.rung(l.neighbour(-1), l.shrink).stride < l.stride() {
		fine = smoothQP
	}
	return fine, coarse
}

func (l *ladder) onFrame(qp float64, elapsed time.Duration) {
	if l.fixed {
		return
	}
	// The further out of range, the sooner the move: three times as soon at the coarsest QP.
	switch fine, coarse := l.bounds(); {
	case qp > coarse:
		l.outside = max(l.outside, 0) + time.Duration(float64(elapsed)*(1+2*(qp-coarse)/(h264.MaxQP-coarse)))
	case qp < fine:
		l.outside = min(l.outside, 0) - time.Duration(float64(elapsed)*(1+(fine-qp)/3))
	default:
		l.outside -= l.outside / 8
	}
	if l.outside > descentTime {
		l.move(1)
	} else if l.outside < -ascentTime {
		l.move(-1)
	}
}
