// Package halfsize is the down-sampled intra mode of Ye et al., "Cross-layer optimized coding mode
// selection for wireless video communications". H.264 has no such mode, so its slices travel in a
// side stream, and enter the repaired stream enlarged, as raw macroblocks.
//
// A slice halved is only half a macroblock high. In the side stream its right half therefore lies
// under its left, which gives a picture a quarter as wide with the same rows and the same slices.
package halfsize

import (
	"image"
	"slices"

	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

func sideParams(params h264.Params) h264.Params {
	params.Width, params.Height = 16*((params.Columns()+3)/4), 16*params.Rows()
	return params
}

// FirstRow is the macroblock row at which a half-size slice starts, and whether it starts on one.
func FirstRow(params h264.Params, s *h264.Slice) (int, bool) {
	side := sideParams(params)
	return s.FirstMB / side.Columns(), s.FirstMB%side.Columns() == 0
}

// Blur estimates the squared luma error that halving leaves in some macroblock rows: about half of
// what repeating each sample would.
func Blur(img *image.YCbCr, top, rows int) float64 {
	luma, sum := picture.Planes(img)[0], int64(0)
	for y := 16 * top; y < 16*(top+rows); y += 2 {
		upper, lower := luma.Row(y), luma.Row(y+1)
		for x := 0; x < len(upper); x += 2 {
			a, b, c, d := int(upper[x]), int(upper[x+1]), int(lower[x]), int(lower[x+1])
			sum += int64(4*(a*a+b*b+c*c+d*d) - (a+b+c+d)*(a+b+c+d))
		}
	}
	return float64(sum) / 8
}

// band is one slice of one plane, at full size and folded.
type band struct {
	full, side picture.Plane
	top, rows  int
}

func bands(full, side *image.YCbCr, layout h264.Layout, slice int) (list [3]band) {
	top, rows := layout.Band(slice)
	fullPlanes, sidePlanes := picture.Planes(full), picture.Planes(side)
	for i, height := range [...]int{16, 8, 8} {
		list[i] = band{fullPlanes[i], sidePlanes[i], top * height, rows * height}
	}
	return list
}

// folded is row y of the left or right half of the halved band.
func (b band) folded(half, y int) []byte { return b.side.Row(b.top + half*b.rows/2 + y) }

func (b band) shrink() {
	for y := range b.rows / 2 {
		upper, lower := b.full.Row(b.top+2*y), b.full.Row(b.top+2*y+1)
		quarter := len(upper) / 4
		for half := range 2 {
			row := b.folded(half, y)
			for x := range row {
				at := 2 * (half*quarter + min(x, quarter-1))
				row[x] = uint8((int(upper[at]) + int(upper[at+1]) + int(lower[at]) + int(lower[at+1]) + 2) / 4)
			}
		}
	}
}

func (b band) enlarge(u *upsampler) {
	width := len(b.full.Row(0))
	small := make([]byte, 0, width*b.rows/4)
	for y := range b.rows / 2 {
		small = append(append(small, b.folded(0, y)[:width/4]...), b.folded(1, y)[:width/4]...)
	}
	u.double(small, width/2, b.rows/2, func(y int) []byte { return b.full.Row(b.top + y) })
}

// Encoder codes pictures at half size.
type Encoder struct {
	side      h264.Params
	x264      *codec.Encoder
	upsampler upsampler
}

// NewEncoder opens an encoder for the stream of params. It must be closed.
func NewEncoder(params h264.Params) (*Encoder, error) {
	e := &Encoder{side: sideParams(params)}
	var err error
	e.x264, err = codec.NewEncoder(&e.side)
	return e, err
}

// Close frees the encoder.
func (e *Encoder) Close() { e.x264.Close() }

// Encode codes the job's source, and returns the slices with their enlarged picture. That differs
// a little from the receiver's at slice edges, where deblocking depends on the neighbours.
func (e *Encoder) Encode(job codec.Job) ([]h264.Slice, *image.YCbCr, error) {
	layout := h264.Layout{Rows: e.side.Rows(), SliceRows: job.SliceRows}
	full := job.Source
	job.Source, job.Reference, job.Threads = picture.New(e.side.Width, e.side.Height), nil, 1
	for slice := range layout.Slices() {
		for _, b := range bands(full, job.Source, layout, slice) {
			b.shrink()
		}
	}
	coded, side, err := e.x264.Encode(job)
	if err != nil {
		return nil, nil, err
	}
	enlarged := picture.New(full.Rect.Dx(), full.Rect.Dy())
	for slice := range coded {
		coded[slice].HalfSize = true
		for _, b := range bands(enlarged, side, layout, slice) {
			b.enlarge(&e.upsampler)
		}
	}
	return coded, enlarged, nil
}

// Enlarger turns half-size slices into standard ones.
type Enlarger struct {
	params, side h264.Params
	decoder      *codec.Replayer
	grey         *image.YCbCr
	upsampler    upsampler
}

// NewEnlarger returns an enlarger for the stream of params. It must be closed.
func NewEnlarger(params h264.Params) *Enlarger {
	return &Enlarger{params: params, side: sideParams(params)}
}

// Close frees the enlarger.
func (e *Enlarger) Close() {
	if e.decoder != nil {
		e.decoder.Close()
	}
}

// Enlarge replaces each half-size slice of a picture by a raw slice.
func (e *Enlarger) Enlarge(layout h264.Layout, coded []h264.Slice) error {
	if !slices.ContainsFunc(coded, func(s h264.Slice) bool { return s.HalfSize }) {
		return nil
	}
	side, err := e.decode(layout, coded)
	if err != nil {
		return err
	}
	full := picture.New(16*e.params.Columns(), 16*e.params.Rows())
	for slice := range coded {
		if !coded[slice].HalfSize {
			continue
		}
		for _, b := range bands(full, side, layout, slice) {
			b.enlarge(&e.upsampler)
		}
		top, rows := layout.Band(slice)
		coded[slice] = e.params.RawSlice(top, rows, full)
	}
	return nil
}

// decode returns the side picture, grey where the slice is of another mode.
func (e *Enlarger) decode(layout h264.Layout, coded []h264.Slice) (*image.YCbCr, error) {
	if e.decoder == nil {
		decoder, err := codec.NewReplayer(e.side)
		if err != nil {
			return nil, err
		}
		e.decoder, e.grey = decoder, picture.New(e.side.Width, e.side.Height)
		for _, plane := range [][]byte{e.grey.Y, e.grey.Cb, e.grey.Cr} {
			for i := range plane {
				plane[i] = 128
			}
		}
	}
	side := slices.Clone(coded)
	for i := range side {
		if !side[i].HalfSize {
			side[i] = e.side.SkipSlice(layout.Band(i))
		}
		side[i].HalfSize = false
	}
	return e.decoder.Decode(side, e.grey, nil)
}
