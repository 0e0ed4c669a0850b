// Package interlayer predicts a quality layer from the layer below it and from its own earlier picture.
// Both ends run it, and agree to the bit.
//
// The base's slices, decoded over a layer's earlier picture in place of the base's, move that layer's
// detail to where it now belongs. So the motion is sent once, and the base depends on nothing above it.
package interlayer

import (
	"bytes"
	"image"

	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/picture"
)

const (
	// MostLayers counts the base.
	MostLayers = 5
	// mostConcealed is how many pictures in a row may take detail that they were not sent. Little is left by then.
	mostConcealed = 8
)

// Stack is what a frame leaves for later ones: the picture of each quality, the base first. It is never changed.
type Stack struct {
	pictures []*image.YCbCr
	// concealed counts the pictures since the top one was last coded.
	concealed int
}

// Base returns the stack of a frame that leaves no detail.
func Base(img *image.YCbCr) *Stack { return &Stack{pictures: []*image.YCbCr{img}} }

// Top is the best picture.
func (s *Stack) Top() *image.YCbCr { return s.at(MostLayers) }

func (s *Stack) depth() int {
	if s == nil {
		return 0
	}
	return len(s.pictures)
}

func (s *Stack) at(quality int) *image.YCbCr {
	if s == nil {
		return nil
	}
	return s.pictures[min(quality, len(s.pictures)-1)]
}

// Predictor is for one goroutine at a time.
type Predictor struct {
	replayer *codec.Replayer
	grey     *image.YCbCr
}

// New returns a predictor for slices coded under params. It must be closed.
func New(params h264.Params) (*Predictor, error) {
	replayer, err := codec.NewReplayer(params)
	grey := picture.New(16*params.Columns(), 16*params.Rows())
	for _, plane := range picture.Planes(grey) {
		copy(plane.Pix, bytes.Repeat([]byte{128}, len(plane.Pix)))
	}
	return &Predictor{replayer, grey}, err
}

// Close frees the decoder.
func (p *Predictor) Close() { p.replayer.Close() }

// Frame is one instant's layers, built from the base up.
type Frame struct {
	predictor       *Predictor
	slices          []h264.Slice
	previous, older *Stack
	layers          []layer
	// moved has each quality's earlier picture under the base's motion, once it has been needed.
	moved [MostLayers]*image.YCbCr
}

type layer struct {
	picture, reference *image.YCbCr
	qp                 int
	weights            weights
}

// Begin takes a base picture and all its slices. Previous and older are the stacks of the frames that those of
// distance 1 and of a greater distance predict from, and nil if there are no such slices. With neither,
// each layer is predicted from the one below alone.
func (p *Predictor) Begin(base *image.YCbCr, slices []h264.Slice, previous, older *Stack) *Frame {
	f := &Frame{predictor: p, slices: slices, previous: previous, older: older, layers: []layer{{picture: base}}}
	f.moved[0] = base
	for _, s := range slices {
		f.layers[0].qp += s.QP
	}
	f.layers[0].qp /= max(len(slices), 1)
	return f
}

// Top is the picture of the last layer taken.
func (f *Frame) Top() *image.YCbCr { return f.layers[len(f.layers)-1].picture }

// Inherits says that the earlier pictures have a layer of this quality.
func (f *Frame) Inherits(quality int) bool { return quality < max(f.previous.depth(), f.older.depth()) }

// Reference returns the picture that the next layer is coded against.
func (f *Frame) Reference() (*image.YCbCr, error) { return f.predict(len(f.layers)-1, len(f.layers)) }

// Add takes the next layer as it was coded against Reference.
func (f *Frame) Add(coded, reference *image.YCbCr, qp int) {
	f.layers = append(f.layers, layer{picture: coded, reference: reference, qp: qp})
}

// Decode takes the next layer's slices, and returns its picture.
func (f *Frame) Decode(slices []h264.Slice) (*image.YCbCr, error) {
	reference, err := f.Reference()
	if err != nil {
		return nil, err
	}
	decoded, err := f.predictor.replayer.Decode(slices, reference, nil)
	if err == nil {
		f.Add(decoded, reference, slices[0].QP)
	}
	return decoded, err
}

// Finish keeps the layers up to a quality. Any above it that the earlier pictures have are concealed by
// their predictions.
func (f *Frame) Finish(top int) (*Stack, error) {
	s := &Stack{}
	for _, l := range f.layers[:min(top+1, MostLayers)] {
		s.pictures = append(s.pictures, l.picture)
	}
	concealed := 0
	for _, from := range []*Stack{f.previous, f.older} {
		if from != nil {
			concealed = max(concealed, from.concealed)
		}
	}
	for quality := top + 1; f.Inherits(quality) && concealed < mostConcealed; quality++ {
		predicted, err := f.predict(top, quality)
		if err != nil {
			return nil, err
		}
		s.pictures, s.concealed = append(s.pictures, predicted), concealed+1
	}
	return s, nil
}

// predict adds to one layer's picture the detail by which a higher one's earlier picture exceeded its own.
func (f *Frame) predict(below, quality int) (_ *image.YCbCr, err error) {
	l := &f.layers[below]
	if !f.Inherits(quality) {
		return l.picture, nil
	}
	for _, q := range []int{below, quality} {
		if f.moved[q] == nil {
			if f.moved[q], err = f.predictor.replayer.Decode(f.slices, f.previous.at(q), f.older.at(q)); err != nil {
				return nil, err
			}
		}
	}
	if l.weights == nil {
		coded, reference := l.picture, l.reference
		if below == 0 {
			// Over a flat picture, motion changes nothing and the residual stands alone.
			reference = f.predictor.grey
			if coded, err = f.predictor.replayer.Decode(f.slices, reference, reference); err != nil {
				return nil, err
			}
		}
		l.weights = weigh(coded, reference, l.qp)
	}
	return l.weights.add(l.picture, f.moved[quality], f.moved[below]), nil
}
