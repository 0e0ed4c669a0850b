package coder

import (
	"cmp"
	"image"
	"math"
	"slices"

	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
	"tightrope/sender/internal/job"
	"tightrope/xlayer"
)

const (
	// A source stands still if the last picture's error against it has moved by less than stillChange.
	stillChange = 0.003
	// refineStep is how far under its present QP a macroblock is coded again. Each pass wastes a fraction of a
	// bit for every coefficient, so a few long steps cost far less than many short ones.
	refineStep = 12
	// sharpQP is fine enough for small print.
	sharpQP = 16
	// screenMemory is how many frames after a still one the source is taken for a screen.
	screenMemory = 300
)

// stillness tells when the source has stopped. A step of QP over a whole still picture takes many frames'
// budget, or else changes nothing, so it is refined a few macroblocks at a time.
type stillness struct {
	// picture is the last one coded, and distortion its squared error then.
	picture    *image.YCbCr
	distortion float64
	// until is the last frame at which the source counts as a screen.
	until int64
	// cost is what refinement has lately taken, over what its errors predict.
	cost float64
	// movingQP is that of the last frame that was no refinement.
	movingQP int
}

func (s *stillness) holds(d differences, source *image.YCbCr) bool {
	return s.picture != nil && math.Abs(d.whole(source, s.picture)-s.distortion) <= stillChange*s.distortion
}

// macroblock has the QP whose uniform quantiser would leave its present error.
type macroblock struct {
	index int
	qp    float64
}

// ranking has the worst first.
type ranking []macroblock

// quantiserFor is the QP that would leave this mean squared error. The step doubles in six QP from 1 at QP 4,
// and its error is a twelfth of its square.
func quantiserFor(mse float64) float64 { return min(4+3*math.Log2(12*mse), h264.MaxQP) }

func rankMacroblocks(source, coded *image.YCbCr) (r ranking) {
	for index, distortion := range picture.MacroblockErrors(source, coded) {
		r = append(r, macroblock{index, quantiserFor(max(float64(distortion), 1) / 256)})
	}
	slices.SortStableFunc(r, func(a, b macroblock) int { return cmp.Compare(b.qp, a.qp) })
	return r
}

// worst returns as many as these bytes refine, and what they should take.
func (r ranking) worst(bytes float64) (region codec.Region, predicted float64) {
	// A few outliers must not make the step too short for the rest.
	region.QP = max(int(r[len(r)/100].qp-refineStep), FinestQP)
	for _, m := range r {
		step := m.qp - float64(region.QP)
		if predicted >= bytes || m.qp <= sharpQP || step < refineStep/3 {
			break
		}
		// Six QP take a bit for each pixel.
		region.Macroblocks, predicted = append(region.Macroblocks, m.index), predicted+step/6*256/8
	}
	return region, predicted
}

// refine spends a frame on the macroblocks that are furthest from a still source.
func (c *Coder) refine(source *image.YCbCr, brief *job.Brief) (job.Result, error) {
	c.still.until = brief.Frame + screenMemory
	f, err := c.NewFrame(source, brief, c.fewestSlices())
	if err != nil {
		return job.Result{}, err
	}
	s, m := &c.still, f.offered[0]
	f.offered = f.offered[:1]
	// The rest of the budget is for headers and repair.
	budget := 0.85 * min(f.budgetBytes(), MostPackets*float64(f.Problem.MaxPayload)/2)
	ranked := rankMacroblocks(source, m.reference.Picture)
	for range 2 {
		var predicted float64
		f.finer, predicted = ranked.worst(budget / cmp.Or(s.cost, 1))
		if err := f.try(m, slices.Repeat([]int{max(s.movingQP, f.finer.QP)}, f.layout.Slices())); err != nil {
			return job.Result{}, err
		}
		bytes := 0.0
		for _, p := range m.last().Points {
			bytes += p.Bytes
		}
		if predicted > 0 {
			s.cost = min(max(bytes/predicted, 0.1), 10)
		}
		if bytes < 2*budget || len(f.finer.Macroblocks) <= 1 {
			break
		}
	}
	f.SetPrices(xlayer.Prices{Time: c.bytePrice * f.budgetBytes() / float64(f.Problem.TimeBudget)})
	plan, err := f.regime.settle(f, f.prices)
	if err != nil {
		return job.Result{}, err
	}
	// A smaller size would not help a picture that is getting sharper.
	c.QP = max(ranked[0].qp, FinestQP)
	c.resize(brief, min(c.QP, coarseQP))
	return f.send(plan)
}
