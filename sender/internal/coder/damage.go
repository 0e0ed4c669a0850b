package coder

import (
	"math"

	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

// concealment is what a slice shows if it is not coded or not received, as squared errors.
type concealment struct {
	// moved and copied are as in xlayer.Slice. Drift is the part of them that earlier losses cause.
	moved, copied, drift float64
}

// unspoiled is copied for a receiver that has lost nothing.
func (c concealment) unspoiled() float64 { return c.copied - c.drift }

// weighLosses finds what each slice's loss would cost, and what drift it would inherit.
func (f *Frame) weighLosses() (err error) {
	first, mirror := f.offered[0], f.coder.Mirror
	if f.brief.Key {
		// All that follows hangs on a key frame.
		const dependents = 60
		for i, c := range first.curves {
			lost := dependents * c.At(max(f.centre, model.NormalQP)+12).Distortion
			f.weighed[i] = concealment{moved: lost, copied: lost}
		}
		return nil
	}
	usual, allUsual, allCopied := make([]float64, f.layout.Slices()), 1.0, 0.0
	for i, c := range first.curves {
		top, rows := f.layout.Band(i)
		own := &f.concealed[i]
		own.copied = mirror.Copied(f.source, top, rows)
		if own.moved = own.copied; i > 0 && !f.lossless {
			if own.moved, err = mirror.Moved(f.source, top, rows); err != nil {
				return err
			}
		}
		if !mirror.Certain() {
			own.drift = min(mirror.Inherited(top, rows), own.copied)
		}
		usual[i] = min(c.At(f.centre).Distortion, own.unspoiled())
		allUsual, allCopied = allUsual+usual[i], allCopied+own.copied-own.drift
	}
	// When a block fails it takes about this share of its slices with it.
	severity := max((allCopied/allUsual-1)*max(0.4, 1/float64(f.layout.Slices())), 0.01)
	felt, later := annoyance(severity, f.power), &f.coder.propagation
	fresh, inherited := felt*later.fresh(f.brief.Horizon), felt*later.inherited(f.brief.Horizon)
	// Frames that share parity fail together, and their errors overlap.
	fresh /= math.Sqrt(float64(max(f.Problem.Span, 1)))
	if f.omittable {
		// Leaving a slice out by choice must not look better than it is.
		fresh = max(fresh, 1)
	}
	if mirror.Astray() {
		inherited = later.inherited(math.Inf(1))
	}
	for i, own := range f.concealed {
		drift := inherited * own.drift
		weigh := func(distortion float64) float64 {
			return usual[i] + drift + fresh*max(distortion-own.drift-usual[i], 0)
		}
		f.weighed[i] = concealment{weigh(own.moved), weigh(own.copied), drift}
	}
	return nil
}

// inherits says that a mode takes on the previous picture's drift.
func inherits(kind media.Mode) bool { return kind == media.ModePrevious || kind == media.ModeSkip }

// received is a choice's squared error if it arrives, without drift.
func (f *Frame) received(slice, option int) float64 {
	c := f.menu[slice][option]
	if c.mode == nil {
		return f.concealed[slice].unspoiled()
	}
	return c.trial.Points[slice].Distortion
}

// forecasts tells what a plan on real encodes should leave in this frame.
func (f *Frame) forecasts(plan xlayer.Plan) (all []study.Forecast) {
	// above is the chance that the slice above brings motion vectors.
	var above float64
	for i, choice := range plan.Slices {
		own, coded := f.concealed[i], f.received(i, choice.Option)
		top, rows := f.layout.Band(i)
		s := study.Forecast{Top: 16 * top, Height: 16 * rows, Loss: float64(choice.Loss), Coded: coded, Received: coded, Concealed: above*own.moved + (1-above)*own.copied}
		if inherits(f.menu[i][choice.Option].kind()) {
			s.Received += own.drift
		}
		if all, above = append(all, s), 0; f.Problem.Slices[i].Options[choice.Option].Moves {
			above = 1 - s.Loss
		}
	}
	return all
}
