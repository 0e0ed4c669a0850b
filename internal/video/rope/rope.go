// Package rope estimates what the receiver's picture holds, pixel by pixel, given the chance that
// each slice was lost. It is the recursive optimal per-pixel estimate of Zhang, Regunathan and Rose,
// "Video coding with optimal inter/intra-mode switching for packet loss resilience", on luma.
//
// The two moments are kept of the drift: the decoded pixel less the picture that the sender
// expects. The residual then drops out of the recursion, and what we approximate of H.264
// (sub-pixel filters, deblocking, intra prediction) touches only the drift and not the picture.
package rope

import (
	"image"
	"slices"
	"sync"

	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

// The share of the drift's variance that a block inherits, checked against real decodes.
const (
	// wholeGain is under 1 for deblocking and clipping.
	wholeGain = 0.99
	// fractionalGain applies again for each direction in which the vector is not whole.
	fractionalGain = 0.98
	// intraGain is for an intra block in a P slice. It predicts from its neighbours, for whose
	// drift that of its own place stands in.
	intraGain = 0.8
)

// Estimate is the drift of one picture. Pictures handed to it have the coded size and tight rows.
type Estimate struct {
	// Threads is the most that share a band.
	Threads int

	width, height int
	now, next     moments
	// certain says that there is no drift, whatever the planes hold.
	certain bool
	blocks  []block
	kernels kernels
	// strip holds a row of concealed macroblocks.
	strip *image.YCbCr
	// helpers are for the other threads: they share the planes, and have blocks of their own.
	helpers []Estimate
}

type moments struct{ mean, variance []float32 }

// New returns an estimate with no drift. It takes its memory when first needed.
func New(width, height int) *Estimate {
	return &Estimate{width: width, height: height, certain: true, kernels: fastest}
}

// Reset restarts the recursion from a picture that the receiver is known to have.
func (e *Estimate) Reset() { e.certain = true }

// Set restarts it from another estimate, which has drift.
func (e *Estimate) Set(other *Estimate) {
	e.certain = false
	e.prepare()
	copy(e.now.mean, other.now.mean)
	copy(e.now.variance, other.now.variance)
}

// Certain says that the receiver has the expected picture.
func (e *Estimate) Certain() bool { return e.certain }

// Band is one slice's part in a step of the recursion.
type Band struct {
	Top, Rows int // in macroblocks
	// Inherits says that the slice predicts from the previous picture.
	Inherits bool
	// Moved is the chance that the slice is concealed by the vectors in Concealing, and Copied
	// that it is concealed without motion.
	Moved, Copied float64
	Concealing    []h264.Vector
}

// prepare makes the planes say what certain says.
func (e *Estimate) prepare() {
	if e.now.mean == nil {
		// Interpolation reads one row and one pixel past a block, with a weight of 0 at the edge.
		size := e.width*(e.height+1) + blockSide
		// Planes a whole number of pages apart would contend for the same cache sets.
		const page, skew = 1024, 208
		span := (size+page-1)/page*page + skew
		all := make([]float32, 4*span)
		e.now, e.next = moments{all[:size], all[span:][:size]}, moments{all[2*span:][:size], all[3*span:][:size]}
	} else if e.certain {
		clear(e.now.mean)
		clear(e.now.variance)
	}
}

// Advance moves on from the previous picture to the current one.
func (e *Estimate) Advance(current, previous *image.YCbCr, motion h264.Motion, bands []Band) {
	e.prepare()
	for _, band := range bands {
		e.spread(band.Top, band.Rows, band.Concealing, func(part *Estimate, top int) float64 {
			if band.Inherits {
				part.inherit(motion.Blocks[4*top*motion.Columns:])
			}
			part.kernels.advance(part, current.Y, previous.Y, float32(band.Moved), float32(band.Copied))
			return 0
		})
	}
	e.now, e.next, e.certain = e.next, e.now, false
}

// leastShare is the macroblocks that take several times as long as waking a thread does.
const leastShare = 600

// spread cuts a band between the threads, lists each part's blocks, and sums what work returns for them.
func (e *Estimate) spread(top, rows int, concealing []h264.Vector, work func(part *Estimate, top int) float64) (sum float64) {
	columns := e.width / 16
	results := make([]float64, max(1, min(e.Threads, rows, rows*columns/leastShare)))
	for len(e.helpers) < len(results)-1 {
		e.helpers = append(e.helpers, Estimate{width: e.width, height: e.height})
	}
	run := func(part *Estimate, i int) {
		from, to := rows*i/len(results), rows*(i+1)/len(results)
		part.listBlocks(top+from, to-from, concealing[min(from*columns, len(concealing)):])
		results[i] = work(part, top+from)
	}
	var group sync.WaitGroup
	for i := range len(results) - 1 {
		helper := &e.helpers[i]
		helper.now, helper.next, helper.kernels = e.now, e.next, e.kernels
		group.Go(func() { run(helper, i+1) })
	}
	run(e, 0)
	group.Wait()
	for _, result := range results {
		sum += result
	}
	return sum
}

// listBlocks describes a band's blocks, inheriting nothing.
func (e *Estimate) listBlocks(top, rows int, concealing []h264.Vector) {
	across := e.width / blockSide
	e.blocks = slices.Grow(e.blocks[:0], 2*rows*across)[:2*rows*across]
	for row := range 2 * rows {
		at, blocks := int32((16*top+blockSide*row)*e.width), e.blocks[row*across:][:across]
		for i := range blocks {
			b := &blocks[i]
			b.at, b.from, b.moved, b.right, b.down, b.gain = at, at, at, 0, 0, 0
			at += blockSide
		}
		if concealing == nil {
			continue
		}
		for i, v := range concealing[row/2*across/2:][:across/2] {
			shift := int32(v.Y/4)*int32(e.width) + int32(v.X/4)
			blocks[2*i].moved += shift
			blocks[2*i+1].moved += shift
		}
	}
}

func (e *Estimate) inherit(vectors []h264.Vector) {
	gains := [...]float32{wholeGain, wholeGain * fractionalGain, wholeGain * fractionalGain * fractionalGain}
	x, y := 0, int(e.blocks[0].at)/e.width
	for i := range e.blocks {
		b, v := &e.blocks[i], vectors[i]
		if b.gain = intraGain; v != h264.NoVector {
			// A block that reaches outside the picture is taken from just inside it.
			qx := min(max(4*x+int(v.X), 0), 4*(e.width-blockSide))
			qy := min(max(4*y+int(v.Y), 0), 4*(e.height-blockSide))
			b.from = int32(qy/4*e.width + qx/4)
			b.right, b.down = float32(qx&3)/4, float32(qy&3)/4
			b.gain = gains[min(qx&3, 1)+min(qy&3, 1)]
		}
		if x += blockSide; x == e.width {
			x, y = 0, y+blockSide
		}
	}
}

// Distortion is the expected squared error of a band against source, if the receiver shows its
// version of expected there, moved by the concealing vectors if any.
func (e *Estimate) Distortion(source, expected *image.YCbCr, top, rows int, concealing []h264.Vector) float64 {
	if e.certain && concealing == nil {
		return float64(picture.SquaredError(source, expected, 16*top, 16*(top+rows)))
	}
	if e.certain {
		return e.movedError(source, expected, top, rows, concealing)
	}
	return e.spread(top, rows, concealing, func(part *Estimate, _ int) float64 { return part.kernels.distortion(part, source.Y, expected.Y) })
}

// movedError is Distortion with no drift, which needs no trip through its planes.
func (e *Estimate) movedError(source, expected *image.YCbCr, top, rows int, concealing []h264.Vector) (sum float64) {
	if e.strip == nil {
		e.strip = picture.New(e.width, 16)
	}
	original, columns := *e.strip, e.width/16
	for row := range rows {
		start := 16 * (top + row) * e.width
		for column, v := range concealing[row*columns:][:columns] {
			from, to := expected.Y[start+int(v.Y/4)*e.width+16*column+int(v.X/4):], e.strip.Y[16*column:]
			for at := 0; at < 16*e.width; at += e.width {
				*(*[16]byte)(to[at:]) = [16]byte(from[at:])
			}
		}
		original.Y = source.Y[start:]
		sum += float64(picture.SquaredError(&original, e.strip, 0, 16))
	}
	return sum
}

// Inherited is the expected squared error that a band takes on by predicting from expected.
func (e *Estimate) Inherited(expected *image.YCbCr, top, rows int) float64 {
	return wholeGain * fractionalGain * e.Distortion(expected, expected, top, rows, nil)
}
