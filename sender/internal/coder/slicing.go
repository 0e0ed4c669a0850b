package coder

import (
	"cmp"
	"slices"

	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
)

// sliceCounts is the menu. More slices confine a loss, and cost bits at every boundary.
var sliceCounts = []int{1, 2, 3, 4, 6, 9}

const (
	// slicingInterval is the frames between looks at another count.
	slicingInterval = 8
	// slicingMargin is the gain that is worth a change.
	slicingMargin = 0.99
)

func rowsFor(count, rows int) int {
	count = min(count, h264.MaxSlices)
	return (rows + count - 1) / count
}

// fewestSlices is the height that gives each thread one slice.
func (c *Coder) fewestSlices() int { return rowsFor(c.effort.threads, c.Params().Rows()) }

func (c *Coder) suitsThreads(sliceRows int) bool {
	return codec.Shares(c.Params().Rows(), sliceRows, c.effort.threads)
}

// fixedSliceRows is the height of slices if there is no choice, and otherwise 0.
func (f *Frame) fixedSliceRows() int {
	if f.brief.Key {
		// A key frame is of use only whole.
		return cmp.Or(f.coder.config.Menu.SliceRows, f.coder.fewestSlices())
	}
	if f.brief.Frame < f.coder.still.until {
		// Each slice of a scrolling screen would have to find the motion anew, which the model cannot price.
		return cmp.Or(f.coder.config.Menu.SliceRows, f.sliceRows, f.coder.fewestSlices())
	}
	return cmp.Or(f.coder.config.Menu.SliceRows, f.sliceRows)
}

func (f *Frame) chooseSliceRows() int {
	chosen := min(f.coder.sliceRows, f.coder.fewestSlices())
	if !f.coder.suitsThreads(chosen) || !f.affords(chosen) {
		chosen = f.coder.fewestSlices()
	}
	return cmp.Or(f.fixedSliceRows(), chosen)
}

// affords says that the rate leaves slices of this height much more than their headers. The model would
// otherwise cut a thin stream up, for the sake of skipping parts of it.
func (f *Frame) affords(sliceRows int) bool {
	const headers = 6
	p, count := &f.brief.Problem, h264.Layout{Rows: f.coder.Params().Rows(), SliceRows: sliceRows}.Slices()
	return f.brief.Hard || float64(count*headers*p.Overhead) <= float64(f.brief.Interval/p.Links[0].TimePerByte)
}

// reconsiderSlicing now and then prices this frame in another slice count, on the model alone,
// and takes that count for the next frames if it is better.
func (f *Frame) reconsiderSlicing() error {
	if f.fixedSliceRows() > 0 || f.brief.Frame%slicingInterval != 0 || f.layout.SliceRows >= f.coder.fewestSlices() && f.lossless {
		return nil
	}
	// The other counts take turns.
	rows, turn := f.layout.Rows, int(f.brief.Frame/slicingInterval)
	others := slices.DeleteFunc(slices.Clone(sliceCounts), func(n int) bool {
		sliceRows := rowsFor(n, rows)
		return sliceRows == f.layout.SliceRows || sliceRows > f.coder.fewestSlices() || !f.coder.suitsThreads(sliceRows) || !f.affords(sliceRows)
	})
	if len(others) == 0 {
		return nil
	}
	var values [2]float64
	options := [2]int{f.layout.SliceRows, rowsFor(others[turn%len(others)], rows)}
	for i, sliceRows := range options {
		other, err := f.coder.modelFrame(f.source, f.brief, sliceRows)
		if err != nil {
			return err
		}
		plan := f.solveAt(other.Menu(true), f.prices)
		values[i] = float64(plan.Distortion) + f.prices.Time*float64(plan.Time) + f.prices.Cost*float64(plan.Cost)
	}
	if values[1] < slicingMargin*values[0] || values[1] < values[0] && options[1] > options[0] {
		f.coder.sliceRows = options[1]
	}
	return nil
}
