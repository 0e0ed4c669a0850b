package coder

import (
	"cmp"
	"image"
	"math"
	"slices"
	"sort"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/halfsize"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/mirror"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

const (
	// FinestQP is past what a viewer can see.
	FinestQP = 10
	// MostPackets leaves room for parity in a block.
	MostPackets = 200
)

// Frame is the candidates for coding one picture in one layout.
type Frame struct {
	// Problem is the brief's, with the slices of the last Menu.
	Problem xlayer.Problem

	coder  *Coder
	source *image.YCbCr
	brief  *job.Brief
	regime regime
	terms
	layout  h264.Layout
	offered []*mode
	// concealed is each slice's distortion in this frame if concealed, and weighed adds what later frames bear.
	concealed, weighed []concealment
	// centre is the QP that the modelled options lie around.
	centre float64
	menu   [][]candidate
	prices xlayer.Prices
	// wanted is the slices that the model's plan codes, and likeliest the mode of the last of them.
	wanted    h264.SliceSet
	likeliest *mode
	// finer is the macroblocks that a refinement codes again.
	finer codec.Region
}

// mode is one coding mode for this frame, with what each slice would give in it.
type mode struct {
	kind      media.Mode
	reference *mirror.Frame
	// curves start as the model's predictions, and then pass through the last trial.
	curves, predicted model.Curves
	// blur is the part of a half-size slice's distortion that no QP changes.
	blur   []float64
	trials []*trial
}

// NewFrame models a frame in slices of this height, or with 0 of the height that suits it.
func (c *Coder) NewFrame(source *image.YCbCr, brief *job.Brief, sliceRows int) (*Frame, error) {
	if !brief.Key && !brief.Refresh && !c.config.Menu.NoROPE {
		if err := c.Mirror.Estimate(levels[c.effort.level].steps); err != nil {
			return nil, err
		}
	}
	return c.modelFrame(source, brief, sliceRows)
}

func (c *Coder) modelFrame(source *image.YCbCr, brief *job.Brief, sliceRows int) (*Frame, error) {
	f := &Frame{coder: c, source: source, brief: brief, Problem: brief.Problem, regime: c.regimeFor(brief)}
	f.terms = f.regime.terms(c, brief)
	f.layout = h264.Layout{Rows: c.Params().Rows(), SliceRows: cmp.Or(sliceRows, f.chooseSliceRows())}
	f.expectCrossing(f.Problem.TimeBudget)
	f.concealed, f.weighed = make([]concealment, f.layout.Slices()), make([]concealment, f.layout.Slices())
	if brief.Key {
		f.modes = []media.Mode{media.ModeIntra}
	}
	f.addMode(media.ModePrevious, c.Mirror.Newest())
	if confirmed := c.Mirror.Reachable(brief.Frame); confirmed != nil {
		f.addMode(media.ModeConfirmed, confirmed)
	}
	f.addMode(media.ModeIntra, nil)
	f.addMode(media.ModeHalfSize, nil)
	f.Recentre()
	return f, f.weighLosses()
}

// expectCrossing sets the chance of a rescue for a frame that takes this long on the link.
func (f *Frame) expectCrossing(crossing xlayer.Seconds) {
	if rescue := f.brief.Rescue; rescue != nil {
		f.Problem.Rescue = rescue.Chance(time.Duration(float64(crossing)*float64(time.Second)), f.layout.Slices() == 1)
	}
}

// addMode models a mode, if the terms allow it.
func (f *Frame) addMode(kind media.Mode, reference *mirror.Frame) {
	if !slices.Contains(f.modes, kind) {
		return
	}
	m := &mode{kind: kind, reference: reference}
	for i := range f.layout.Slices() {
		top, rows := f.layout.Band(i)
		curve := f.coder.Model.Intra(top, rows)
		if reference != nil {
			difference := f.coder.differences.band(f.source, reference.Picture, top, rows)
			predict := f.coder.Model.Inter
			if kind == media.ModeConfirmed {
				predict = f.coder.Model.Older
			}
			curve = predict(top, rows, difference/float64(16*rows*f.source.Rect.Dx()))
		}
		if kind == media.ModeHalfSize {
			m.blur = append(m.blur, halfsize.Blur(f.source, top, rows))
			curve = curve.Halved(m.blur[i])
		}
		m.curves = append(m.curves, curve)
	}
	m.predicted = slices.Clone(m.curves)
	if reference != nil && f.brief.Fullness > 1 {
		// Bytes have gone unused. A step of refinement is then taken even if it overruns the budget,
		// or a still picture would never improve.
		m.curves.Afford(f.budgetBytes() * f.coder.videoShare / 2)
	}
	f.offered = append(f.offered, m)
}

// budgetBytes is what the time budget carries on the quickest link.
func (f *Frame) budgetBytes() float64 {
	quickest := math.Inf(1)
	for _, link := range f.Problem.Links {
		quickest = min(quickest, float64(link.TimePerByte))
	}
	return float64(f.Problem.TimeBudget) / quickest
}

// Recentre finds the QP at which the first mode takes the share of the budget that video last did.
func (f *Frame) Recentre() {
	target := min(f.budgetBytes()*f.coder.videoShare, MostPackets*float64(f.Problem.MaxPayload))
	coarser := sort.Search(f.coarsest()-FinestQP, func(i int) bool { return f.offered[0].curves.Bytes(float64(FinestQP+i)) <= target })
	f.centre = float64(FinestQP + coarser)
}

func (f *Frame) coarsest() int { return cmp.Or(f.coder.config.Menu.CoarsestQP, h264.MaxQP) }
