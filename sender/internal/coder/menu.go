package coder

import (
	"math"
	"slices"

	"tightrope/internal/media"
	"tightrope/internal/video/h264"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

// candidate is what an option of the problem stands for. With no mode it is a skip, or if omitted
// nothing at all. With no trial it is only modelled.
type candidate struct {
	mode    *mode
	trial   *trial
	qp      int
	omitted bool
}

// Offsets from the centre QP of the modelled options.
var (
	fineSteps   = []int{-5, -3, -2, -1, 0, 1, 2, 3, 5, 8, 12, 18}
	coarseSteps = []int{-6, -3, -1, 0, 1, 3, 6, 10, 16}
)

// Menu lists every slice's options: the real encodes, and if modelled those still to be made.
func (f *Frame) Menu(modelled bool) *xlayer.Problem {
	count := f.layout.Slices()
	if f.menu == nil {
		f.menu, f.Problem.Slices = make([][]candidate, count), make([]xlayer.Slice, count)
	}
	for i := range count {
		slice := &f.Problem.Slices[i]
		*slice = xlayer.Slice{Options: slice.Options[:0], Moved: xlayer.Distortion(f.weighed[i].moved), Copied: xlayer.Distortion(f.weighed[i].copied)}
		f.menu[i] = f.menu[i][:0]
		for _, m := range f.offered {
			for _, t := range m.trials {
				f.offer(i, candidate{mode: m, trial: t, qp: int(t.Points[i].QP)}, t.Points[i])
			}
			if modelled {
				f.offerModelled(i, m)
			}
		}
		if slices.Contains(f.modes, media.ModeSkip) && count >= f.fewestSkippable {
			f.offer(i, candidate{}, model.Point{Bytes: model.SliceBytes, Distortion: f.concealed[i].unspoiled()})
			if f.omittable {
				f.offer(i, candidate{omitted: true}, model.Point{})
			}
		}
	}
	return &f.Problem
}

func (f *Frame) offerModelled(slice int, m *mode) {
	steps, last := fineSteps, -1
	if f.layout.Slices() > 3 {
		steps = coarseSteps
	}
	for _, step := range steps {
		qp := min(max(int(math.Round(f.centre))+step, FinestQP), f.coarsest())
		encoded := slices.ContainsFunc(m.trials, func(t *trial) bool { return int(t.Points[slice].QP) == qp })
		p := m.curves[slice].At(float64(qp))
		if m.kind == media.ModeHalfSize {
			known := m.predicted[slice].Anchor().Distortion
			if len(m.trials) > 0 {
				known = m.last().Points[slice].Distortion
			}
			blur := min(m.blur[slice], 0.9*known)
			p.Distortion = blur + (known-blur)*p.Distortion/max(known, 1)
		}
		if qp != last && !encoded && (p.Bytes*float64(f.layout.Slices()) < MostPackets*float64(f.Problem.MaxPayload) || step == steps[len(steps)-1]) {
			f.offer(slice, candidate{mode: m, qp: qp}, p)
		}
		last = qp
	}
}

func (f *Frame) offer(slice int, c candidate, p model.Point) {
	option := xlayer.Option{Bytes: int(p.Bytes), Received: xlayer.Distortion(p.Distortion)}
	if option.Moves = c.mode != nil && c.mode.reference != nil; inherits(c.kind()) {
		option.Received += xlayer.Distortion(f.weighed[slice].drift)
	}
	s := &f.Problem.Slices[slice]
	s.Options, f.menu[slice] = append(s.Options, option), append(f.menu[slice], c)
}

// QP is that of an option on the menu, or 0 for one that codes nothing.
func (f *Frame) QP(slice, option int) int { return f.menu[slice][option].qp }

// coded returns the slices that a plan on the present menu encodes, and the mode of the last of them.
func (f *Frame) coded(plan xlayer.Plan) (set h264.SliceSet, last *mode) {
	for i, choice := range plan.Slices {
		if m := f.menu[i][choice.Option].mode; m != nil {
			set, last = set|1<<i, m
		}
	}
	return set, last
}
