package layers

import (
	"math/bits"

	"tightrope/internal/video/h264"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/mirror"
	"tightrope/xlayer"
)

// anchor makes the newest frame the reference for the levels above this one.
func (c *Coder) anchor(level int) {
	for ; level < Most; level++ {
		c.anchors[level] = c.base.Mirror.Newest()
	}
}

// grid is the layers that fit the reference buffer.
func (c *Coder) grid() Grid {
	grid := c.config.Grid
	grid.Temporal = max(1, min(grid.Temporal, bits.Len(uint(c.base.Params().References/c.base.Stride()))))
	return grid
}

// temporalLevel is 0 for the frames that all others hang on, and highest for every other frame. A frame
// takes the place of any of a lower level that the link skipped.
func (c *Coder) temporalLevel(frame int64, grid Grid) int {
	stride, level := int64(c.base.Stride()), grid.Temporal-1
	for at := frame / stride; at > c.offered/stride && level > 0; at-- {
		level = min(level, max(0, grid.Temporal-1-bits.TrailingZeros64(uint64(at-c.base.Mirror.Key()/stride))))
	}
	c.offered = frame
	return level
}

// reference is the newest frame of a lower level, or after skips the lowest that is still in reach.
func (c *Coder) reference(frame int64, level int) *mirror.Frame {
	for _, r := range c.anchors[max(level-1, 0):] {
		if r != nil && r.Picture != nil && frame-r.Number <= int64(c.base.Params().References) {
			return r
		}
	}
	return c.base.Mirror.Newest()
}

// codeGrid codes a frame's quality layers, and sends those that the plan has room for.
func (c *Coder) codeGrid(f *frame) (job.Result, error) {
	grid, planner, brief := c.grid(), &c.planner, f.brief
	planner.begin(grid, c.base.QP, &c.config)
	f.level = c.temporalLevel(brief.Frame, grid)
	reference := c.reference(brief.Frame, f.level)
	// A stock player holds no copy for a skipped frame, so across one it would count back to the wrong picture.
	if brief.OpenLoop && reference.Number < c.base.Mirror.LastSkipped {
		reference = c.base.Mirror.Newest()
	}
	lowest, err := c.codeLayer(f.source, reference.Picture, int(brief.Frame-reference.Number), planner.qpOf(f.level, 0), brief)
	if err != nil {
		return job.Result{}, err
	}
	rows := c.base.Params().Rows()
	base := &mirror.Frame{
		Number: brief.Frame, Layout: h264.Layout{Rows: rows, SliceRows: rows}, Risk: []float64{0},
		Slices: lowest.Slices, Picture: lowest.Picture,
	}
	if base.Slices[0].Distance > 1 {
		base.Older = reference
	}
	if err := c.buildOn(f, base); err != nil {
		return job.Result{}, err
	}
	for quality := 1; quality < planner.wanted(f.level, brief.Frame); quality++ {
		if _, err := c.refine(f, planner.qpOf(f.level, quality)); err != nil {
			return job.Result{}, err
		}
	}
	lowest.concealed = squaredError(f.source, c.base.Mirror.Newest().Picture)
	coded := append([]layer{lowest}, f.upper...)
	planner.measure(f.level, brief.Frame, coded)
	if err := planner.update(brief); err != nil {
		return job.Result{}, err
	}
	if watch := c.config.Tracer.OnLayerPlan; watch != nil {
		watch(planner.expected() / float64(f.source.Rect.Dx()*f.source.Rect.Dy()))
	}
	result := job.Result{Prices: planner.prices(brief), Blocks: planner.protect(coded, f.level, brief)}
	if len(result.Blocks) == 0 {
		c.base.Mirror.Skip(brief.Frame)
		return result, nil
	}
	result.Blocks[0].Slices[0].Damage *= xlayer.Distortion(spoiled(f.level, grid, brief))
	if err := c.base.Mirror.Add(base); err != nil {
		return job.Result{}, err
	}
	c.anchor(f.level)
	c.base.QP = float64(lowest.qp)
	return result, nil
}

// spoiled is how many frames the loss of one of this level spoils: those that hang on it, until feedback mends it.
func spoiled(level int, grid Grid, brief *job.Brief) float64 {
	if level == 0 {
		return brief.Horizon + 1
	}
	return min(float64(grid.Period()>>level), brief.Horizon+1)
}
