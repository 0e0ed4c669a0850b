// Package layers codes a stream in temporal and quality layers, on top of a coder.
package layers

import (
	"image"
	"math"
	"slices"

	"tightrope/internal/study"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/interlayer"
	"tightrope/internal/video/picture"
	"tightrope/sender/internal/coder"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/mirror"
	"tightrope/xlayer"
)

// Grid is how many layers there are. Time is layered by hierarchical P pictures. Each quality
// layer is a finer encode predicted from the one below and from its own earlier picture.
type Grid struct{ Temporal, Quality int }

// Most is the limit in each direction.
const Most = interlayer.MostLayers

// Period is the frames from one of the lowest temporal level to the next.
func (g Grid) Period() int { return 1 << max(g.Temporal-1, 0) }

// Config has no defaults; the sender fills it in.
type Config struct {
	Grid     Grid
	Menu     study.Menu
	Planners study.Planners
	Tracer   *study.Tracer
}

// Coder is for one goroutine at a time.
type Coder struct {
	config Config
	base   *coder.Coder
	// sequence is the mirror that the rest belongs to. The base makes a new one with each size.
	sequence *mirror.Mirror
	history  *history
	// anchors has, for each temporal level, the newest frame sent at that level or below.
	anchors [Most]*mirror.Frame
	// offered is the last frame that the link did not skip.
	offered  int64
	planner  planner
	twoLayer twoLayer
	// step is the QP between the layers on a radio.
	step float64
	// distortion is the squared error of the last frame sent, with all its layers.
	distortion float64
}

// New returns a coder of layers. The base must be steerable.
func New(base *coder.Coder, config Config) *Coder { return &Coder{config: config, base: base} }

// Close frees the codecs, and the base's.
func (c *Coder) Close() {
	c.closeHistory()
	c.base.Close()
}

func (c *Coder) closeHistory() {
	if c.history != nil {
		c.history.close()
		c.history = nil
	}
}

// Admit is the base's, and takes the brief's news of the quality layers too.
func (c *Coder) Admit(img *image.YCbCr, brief *job.Brief) (*image.YCbCr, error) {
	source, err := c.base.Admit(img, brief)
	if err == nil && c.sequence != c.base.Mirror {
		c.closeHistory()
		*c = Coder{config: c.config, base: c.base, sequence: c.base.Mirror}
		c.history, err = newHistory(*c.base.Params(), c.config.Grid.Quality)
	}
	if err != nil {
		return nil, err
	}
	if brief.Key && source != nil || brief.Stock {
		c.history.restart()
	}
	return source, c.history.learn(brief)
}

// layer is one picture of one layer.
type layer struct {
	coder.Whole
	qp int
	// These are squared errors: of what is shown if the layer is never sent, if this picture of it is lost,
	// and if it arrives.
	without, concealed, with float64
	// cold says that a quality layer had no earlier picture of its own to predict from.
	cold bool
}

func (l *layer) bytes() int { return len(l.Block.Slices[0].NAL) }

// gain is in decibels, which add up over layers and are what a viewer judges by.
func (l *layer) gain() float64 { return max(10*math.Log10((l.without+1)/(l.with+1)), 0) }

// cut splits the picture into equal packets, and adds parity.
func (l *layer) cut(packets, parity int, route job.Route) job.Block {
	l.Block.Payload, l.Block.Parity = (l.bytes()+packets-1)/packets, slices.Repeat([]job.Route{route}, parity)
	l.Block.Slices[0].Route, l.Block.Slices[0].Damage = route, xlayer.Distortion(max(l.without-l.with, 0))
	return l.Block
}

// Code answers a brief for a source that has been admitted. The kind of link sets the method.
func (c *Coder) Code(source *image.YCbCr, brief *job.Brief) (result job.Result, err error) {
	f := &frame{source: source, brief: brief}
	switch {
	case brief.Stock:
		return c.base.Code(source, brief)
	case brief.Key:
		result, err = c.codeKey(f)
	case brief.Routes[0].Tag != 0:
		result, err = c.codeOnRadio(f)
	case len(brief.Paths) == 1 && c.config.Grid == Grid{1, 2}:
		result, err = c.codeTwoLayers(f)
	default:
		result, err = c.codeGrid(f)
	}
	if err == nil && len(result.Blocks) > 0 {
		err = c.commit(f, &result)
	}
	if err == nil && !brief.Key {
		c.base.Fit(source, brief, c.base.QP, c.distortion)
	}
	return result, err
}

// frame is one picture's layers as they are coded. Not all need be sent.
type frame struct {
	source *image.YCbCr
	brief  *job.Brief
	level  int
	record *record
	stack  *interlayer.Frame
	// upper is the layers above the base.
	upper []layer
}

// codeKey makes a frame that is all base, and takes every path.
func (c *Coder) codeKey(f *frame) (job.Result, error) {
	result, err := c.base.Decide(f.source, f.brief)
	if err != nil || len(result.Blocks) == 0 {
		return result, err
	}
	c.offered = f.brief.Frame
	c.anchor(0)
	return result, c.buildOn(f, c.base.Mirror.Newest())
}

// buildOn gives a frame its base.
func (c *Coder) buildOn(f *frame, base *mirror.Frame) (err error) {
	inherits := f.brief.CanInherit && !f.brief.OpenLoop && !f.brief.Key
	f.record, f.stack, err = c.history.begin(base, inherits)
	return err
}

// refine codes a frame's next quality layer.
func (c *Coder) refine(f *frame, qp int) (*layer, error) {
	reference, err := f.stack.Reference()
	if err != nil {
		return nil, err
	}
	l, err := c.codeLayer(f.source, reference, 1, qp, f.brief)
	if err != nil {
		return nil, err
	}
	l.without, l.cold = squaredError(f.source, f.stack.Top()), !f.stack.Inherits(len(f.upper)+1)
	f.stack.Add(l.Picture, reference, l.qp)
	f.upper = append(f.upper, l)
	return &l, nil
}

// commit labels the blocks that are sent, and notes their layers.
func (c *Coder) commit(f *frame, result *job.Result) error {
	if len(result.Blocks) > 1 {
		c.base.QP = float64(f.upper[len(result.Blocks)-2].qp)
	}
	// Without feedback the receiver may be a stock player, which can decode only the base.
	if f.brief.OpenLoop {
		result.Blocks = result.Blocks[:1]
	}
	sent := f.upper[:len(result.Blocks)-1]
	for i := range result.Blocks {
		b := &result.Blocks[i]
		b.Quality, b.TopQuality, b.Inherits = i, len(sent), f.record.inherits
	}
	if watch := c.config.Tracer.OnLayer; watch != nil {
		watch(f.brief.Frame, f.level, 0, f.record.base.Picture)
		for i, l := range sent {
			watch(f.brief.Frame, f.level, i+1, l.Picture)
		}
	}
	if err := c.history.add(f.record, f.stack, sent); err != nil {
		return err
	}
	c.distortion = squaredError(f.source, f.record.stack.Top())
	return nil
}

// codeLayer codes the source as one slice, from a picture this many frames back.
func (c *Coder) codeLayer(source, reference *image.YCbCr, distance, qp int, brief *job.Brief) (layer, error) {
	l := layer{qp: min(max(qp, coder.FinestQP), h264.MaxQP)}
	var err error
	if l.Whole, err = c.base.EncodeWhole(source, reference, distance, l.qp, brief); err == nil {
		l.without, l.with = squaredError(source, reference), squaredError(source, l.Picture)
		l.concealed = l.without
	}
	return l, err
}

func squaredError(source, shown *image.YCbCr) float64 {
	return float64(picture.SquaredError(source, shown, 0, source.Rect.Dy()))
}
