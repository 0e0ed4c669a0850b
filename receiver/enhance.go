package receiver

import (
	"image"
	"math"
	"slices"

	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/interlayer"
	"tightrope/internal/video/picture"
)

// Recoding this many QP finer than the finest layer adds about a sixteenth to the squared error.
const recodeStep, finestRecode = 12, 6

// enhancer lays quality layers over the base. A layer is a further picture of the same instant,
// which no stock player would take for a refinement, so the result is coded again for the outputs.
type enhancer struct {
	predictor *interlayer.Predictor
	// stacks has one for each picture that a later one may predict from, the newest first.
	stacks  []*interlayer.Stack
	encoder *codec.Encoder
	writer  h264.Writer
	place   h264.Place
	last    *image.YCbCr
	// best is the picture last shown, which a repeat shows again.
	best *image.YCbCr
	// qp is that of its finest layer.
	qp int
}

func (e *enhancer) close() {
	e.predictor.Close()
	if e.encoder != nil {
		e.encoder.Close()
	}
}

// enhance replaces the frame just shown by the best picture that its layers give, and adds to its verdict.
func (o *output) enhance(due release, concealed h264.SliceSet, wantKey, baseline bool) (_ h264.SliceSet, err error) {
	if o.enhancer == nil {
		predictor, err := interlayer.New(o.writer.Params)
		if err != nil {
			return 0, err
		}
		o.enhancer = &enhancer{predictor: predictor}
	}
	e := o.enhancer
	stack := e.back(1)
	switch {
	case due.frame != nil && concealed != math.MaxUint64:
		var unused h264.SliceSet
		if stack, unused, err = o.refine(due.frame); err != nil {
			return 0, err
		}
		concealed |= unused << len(o.frame.Slices)
	case stack == nil:
		e.best = picture.Clone(o.decoded)
		stack = interlayer.Base(e.best)
	}
	e.stacks = slices.Insert(e.stacks[:min(len(e.stacks), max(o.writer.Params.References-1, 0))], 0, stack)
	o.setImage(e.best)
	return concealed, e.recode(&o.frame, o.writer.Params, wantKey || o.frame.Key, baseline)
}

func (e *enhancer) back(distance int) *interlayer.Stack {
	if distance > len(e.stacks) {
		return nil
	}
	return e.stacks[distance-1]
}

// begin starts on the layers above a base. One that predicts from a picture that we never had inherits nothing.
func (e *enhancer) begin(base *image.YCbCr, whole []h264.Slice, inherits bool) *interlayer.Frame {
	var earlier [2]*interlayer.Stack
	for _, s := range whole {
		if !inherits || s.Distance == 0 {
			continue
		}
		stack := e.back(s.Distance)
		if stack == nil {
			return e.predictor.Begin(base, whole, nil, nil)
		}
		earlier[min(s.Distance, 2)-1] = stack
	}
	return e.predictor.Begin(base, whole, earlier[0], earlier[1])
}

// refine applies each quality layer that arrived whole, with all those below it. A layer is one slice.
// It returns what the frame leaves for later ones, and the bit of the first layer that the sender must be told we lack.
func (o *output) refine(f *frame) (stack *interlayer.Stack, unused h264.SliceSet, err error) {
	e, base := o.enhancer, picture.Clone(o.decoded)
	e.best, e.qp = base, h264.MaxQP
	for _, s := range o.frame.Slices {
		if s.QP > 0 {
			e.qp = min(e.qp, s.QP)
		}
	}
	layers, top := e.begin(base, o.slices, f.inherits), 0
	for ; top+1 < len(f.blocks) && f.blocks[top].whole(); top++ {
		b := &f.blocks[top+1]
		units, rebuilt := b.units(&o.coder)
		o.stats.Rebuilt += int64(rebuilt)
		layout, coded, missing := o.parse(b, units, 1)
		if missing != 0 || layout.Slices() > 1 || coded.slices[0].HalfSize {
			break
		}
		if e.best, err = layers.Decode(coded.slices); err != nil {
			return nil, 0, err
		}
		e.qp = coded.slices[0].QP
		for i := range o.frame.Slices {
			o.frame.Slices[i].QP = e.qp
		}
	}
	if !f.inherits {
		return interlayer.Base(base), 0, nil
	}
	if top+1 < len(f.blocks) {
		unused = 1 << top
	}
	if stack, err = layers.Finish(top); err == nil {
		e.best = stack.Top()
	}
	return stack, unused, err
}

func (e *enhancer) recode(f *Frame, params h264.Params, key, baseline bool) error {
	if e.encoder == nil || baseline && !e.writer.Params.Baseline {
		params.Baseline, params.References = params.Baseline || baseline, 1
		encoder, err := codec.NewEncoder(&params)
		if err != nil {
			return err
		}
		if e.encoder != nil {
			e.encoder.Close()
		}
		e.encoder, e.writer.Params, key = encoder, params, true
	}
	e.place.Number, e.place.IDR = e.place.Number+1, false
	if key {
		e.place, e.last = h264.Place{IDR: true, IDRCount: e.place.IDRCount + 1}, nil
	}
	coded, recoded, err := e.encoder.Encode(codec.Job{
		Source: e.best, Reference: e.last, Preset: "superfast", SliceRows: params.Rows(), QP: []int{max(e.qp-recodeStep, finestRecode)},
	})
	if err != nil {
		return err
	}
	e.last, f.Key, f.H264 = recoded, key, e.writer.AppendPicture(f.H264[:0], coded, e.place)
	return nil
}
