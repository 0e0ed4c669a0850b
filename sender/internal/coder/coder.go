// Package coder is the half of the sender that faces the pictures. For each frame it builds a menu
// of ways to code every slice, has the optimiser choose, and runs the encodes that the choice needs.
package coder

import (
	"image"
	"log/slog"
	"math"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/study"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/halfsize"
	"tightrope/internal/video/picture"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/mirror"
	"tightrope/sender/internal/model"
	"tightrope/xlayer"
)

// Config has no defaults; the sender fills it in.
type Config struct {
	Format   media.Format
	Baseline bool
	// HalfSize adds the down-sampled intra mode to the menu.
	HalfSize bool
	// Reach is how many frames back a reference should be possible, if the level allows.
	Reach int
	// Effort, if set, pins the level. Otherwise Latency, if set, bounds it too.
	Effort  *int
	Latency time.Duration
	// Threads is the most that work on a frame.
	Threads int
	// Recycle reuses the memory of pictures that the mirror has dropped. Layers on top keep some for longer.
	Recycle bool
	// Slotted is study.Options's Paper.
	Slotted bool
	Menu    study.Menu
	// Solve, if set, plans in the optimiser's place, but for key frames.
	Solve  func(*xlayer.Problem) xlayer.Plan
	Tracer *study.Tracer
	Log    *slog.Logger
}

// Coder is for one goroutine at a time.
type Coder struct {
	// QP is that of the last picture sent.
	QP float64

	config     Config
	soft, hard regime
	// steerable says that x264's reference can be set, and stock that the last frame did without.
	steerable, stock bool
	// threaded says that x264 may have several threads, and laboured that the last frame was neither skipped nor still.
	threaded, laboured bool
	ladder             ladder
	effort             effort
	scaler             *codec.Scaler
	solver             xlayer.Solver
	keys               int
	still              stillness
	differences        differences
	propagation        propagation
	// resized is the last frame that the ladder saw, and gap the coded frames' times since the one before.
	resized int64
	gap     int
	*sequence
}

// sequence is all that lasts only as long as the coded size and the profile.
type sequence struct {
	Mirror *mirror.Mirror
	Model  *model.Model

	writer    h264.Writer
	encoder   *codec.Encoder
	halver    *halfsize.Encoder
	logged    encoding
	sliceRows int
	// videoShare is the share of the last frames' time that their slices took, and bytePrice what a
	// byte has lately been worth in distortion.
	videoShare, bytePrice float64
	// scaled and padded hold the source on its way to the coded size.
	scaled, padded *image.YCbCr
	// nal is where a trial's slices are written to find their size.
	nal []byte
}

// New returns a coder, which must be closed.
func New(config Config) (*Coder, error) {
	c := &Coder{
		config: config, soft: soft{}, hard: hard{}, steerable: !config.Menu.NoReferenceControl, scaler: codec.NewScaler(),
		ladder: ladder{format: config.Format, fixed: config.Slotted}, propagation: newPropagation(),
	}
	c.scaler.Threads = codec.Threads((config.Format.Height+15)/16, config.Threads)
	c.effort = newEffort(config, &c.ladder)
	if err := codec.CheckReferenceControl(); err != nil {
		config.Log.Warn("this x264 cannot be steered slice by slice, so losses will cost key frames", "reason", err)
		c.steerable = false
	}
	if c.steerable && config.Threads > 1 && config.Menu.SliceRows == 0 {
		err := codec.CheckThreads()
		if c.threaded = err == nil; err != nil {
			config.Log.Warn("this x264 cannot be steered on several threads, so it gets one", "reason", err)
		}
	}
	if config.Slotted {
		c.hard = slotted{}
	}
	if !c.steerable {
		c.soft, c.hard = unsteered{c.soft}, unsteered{c.hard}
	}
	return c, c.open(config.Baseline)
}

// Close frees the codecs.
func (c *Coder) Close() {
	c.scaler.Close()
	c.closeSequence()
}

func (c *Coder) closeSequence() {
	if c.sequence == nil {
		return
	}
	c.encoder.Close()
	c.Mirror.Close()
	if c.halver != nil {
		c.halver.Close()
	}
	c.sequence = nil
}

// open starts a sequence at the ladder's size.
func (c *Coder) open(baseline bool) error {
	format, size := c.config.Format, c.ladder.size()
	params := h264.Params{
		Width: size.X, Height: size.Y, Baseline: baseline, FrameNumBits: 8,
		RateNum: format.Rate.Num, RateDen: format.Rate.Den, AspectNum: format.Aspect.Num, AspectDen: format.Aspect.Den,
		Primaries: format.Colour.Primaries, Transfer: format.Colour.Transfer, Matrix: format.Colour.Matrix,
	}
	params.References = params.Reach(c.config.Reach)
	encoder, err := codec.NewEncoder(&params)
	if err != nil {
		return err
	}
	c.closeSequence()
	if c.still.picture = nil; c.config.Recycle {
		encoder.Pool = &codec.Pool{}
	}
	c.sequence = &sequence{
		Mirror: mirror.New(mirror.Config{
			Params: params, Exact: c.config.Slotted, NoResync: c.config.Menu.NoResync,
			Tracer: c.config.Tracer, Threads: codec.Threads(params.Rows(), c.config.Threads), Pool: encoder.Pool,
		}),
		Model: model.New(params), writer: h264.Writer{Params: params}, encoder: encoder, sliceRows: params.Rows(), videoShare: 0.85,
		scaled: picture.New(size.X, size.Y), padded: picture.New(16*params.Columns(), 16*params.Rows()),
	}
	return nil
}

// Params describes what is being coded.
func (c *Coder) Params() *h264.Params { return &c.writer.Params }

// Steerable says that a picture can be predicted from any other. If not, a loss is mended by a key frame.
func (c *Coder) Steerable() bool { return c.steerable }

// Stride is how many source frames each coded frame stands for.
func (c *Coder) Stride() int { return c.ladder.stride() }

// Effort is the level being worked at, and how long a frame has lately taken.
func (c *Coder) Effort() (level int, encoding time.Duration) {
	return c.effort.level, c.effort.expected()
}

// Spent takes the real time that a frame took.
func (c *Coder) Spent(d time.Duration) {
	// A frame that was skipped, or that stood still, would promise time that the next movement lacks.
	if !c.laboured && d <= c.effort.expected() {
		return
	}
	shrink := c.ladder.shrink
	if c.effort.spent(d); c.ladder.shrink > shrink {
		c.config.Log.Warn("this machine cannot encode the stream in real time, so it is made smaller")
	}
}

// Admit takes a brief's news, and returns the source at the coded size, or nil if the frame is skipped.
// It may make the frame a key frame.
func (c *Coder) Admit(img *image.YCbCr, brief *job.Brief) (*image.YCbCr, error) {
	c.laboured = !brief.Skip
	c.Mirror.OpenLoop, c.Mirror.Unsteered = brief.OpenLoop, brief.Stock || !c.steerable
	if err := c.Mirror.Learn(brief.Outcomes); err != nil {
		return nil, err
	}
	if spoiled := c.Mirror.Spoiled; spoiled > 0 && brief.Horizon > 0 {
		c.propagation.learnHorizon(float64(spoiled), brief.Horizon)
	}
	c.encoder.Pool.Reclaim(func(img *image.YCbCr) bool { return img == c.still.picture || c.Mirror.Holds(img) })
	if c.differences = (differences{}); brief.Skip {
		c.Mirror.Skip(brief.Frame)
		return nil, nil
	}
	params := c.Params()
	if baseline := params.Baseline || brief.Baseline; baseline != params.Baseline || c.ladder.size() != image.Pt(params.Width, params.Height) {
		if err := c.open(baseline); err != nil {
			return nil, err
		}
	}
	// Stock x264 takes no notice of losses.
	brief.Key = brief.Key || c.Mirror.Empty() || c.Mirror.Adrift() && !brief.Stock || c.stock != brief.Stock
	c.stock = brief.Stock
	if c.threaded && brief.IndependentSlices && !brief.Stock {
		c.effort.allow(c.config.Threads)
	} else {
		c.effort.allow(1)
	}
	return c.fit(img)
}

// fit returns the source at the coded size, with tight rows.
func (c *Coder) fit(img *image.YCbCr) (*image.YCbCr, error) {
	if img.Rect == c.padded.Rect && img.Rect == c.scaled.Rect && img.YStride == c.padded.YStride {
		return img, nil
	}
	if img.Rect.Size() != c.scaled.Rect.Size() {
		// Where time sets the size, a larger picture from a quick filter beats a smaller one from a fine one.
		c.scaler.Quick = c.ladder.size() != c.ladder.sizeAt(c.ladder.at, 0)
		if err := c.scaler.Scale(c.scaled, img); err != nil {
			return nil, err
		}
		img = c.scaled
	}
	picture.Pad(c.padded, img)
	return c.padded, nil
}

// Code answers a brief for a source that has been admitted, and fits the size of later frames to the rate.
func (c *Coder) Code(source *image.YCbCr, brief *job.Brief) (job.Result, error) {
	if c.regimeFor(brief).refines() && !brief.Key && c.config.Menu.Modes == nil && c.still.holds(c.differences, source) {
		c.laboured = false
		return c.refine(source, brief)
	}
	result, err := c.Decide(source, brief)
	if err != nil || brief.Key || brief.Refresh {
		return result, err
	}
	// A frame that a passing backlog has squeezed says little of what the rate can carry.
	c.Fit(source, brief, c.QP+model.CoastingHalving*math.Log2(min(brief.Fullness*c.overrun(brief, result), 1)), c.still.distortion)
	return result, nil
}

// Fit is resize for a source that is coded with this squared error. It refuses a step that would blur more.
func (c *Coder) Fit(source *image.YCbCr, brief *job.Brief, qp, distortion float64) {
	rung := c.ladder.at
	if c.resize(brief, qp); c.ladder.at > rung && c.blursMore(source, distortion) {
		c.ladder.at = rung
	}
}

// blursMore says that the ladder's size alone would lose more than coding now does, as it would of text.
func (c *Coder) blursMore(source *image.YCbCr, distortion float64) bool {
	size := c.ladder.size()
	small, enlarged := picture.New(size.X, size.Y), picture.New(source.Rect.Dx(), source.Rect.Dy())
	if c.scaler.Scale(small, source) != nil || c.scaler.Scale(enlarged, small) != nil {
		return false
	}
	return float64(picture.SquaredError(source, enlarged, 0, source.Rect.Dy())) > distortion
}

// resize takes the QP at which the rate carries the present size, which changes if that stays out of range.
func (c *Coder) resize(brief *job.Brief, qp float64) {
	// A frame stands for those skipped before it, unless that was one stall.
	gap := max(1, int(brief.Frame-c.resized)/c.Stride())
	c.ladder.onFrame(qp, time.Duration(float64(brief.Interval)*float64(time.Second))*time.Duration(min(gap, max(c.gap, 1))))
	c.resized, c.gap = brief.Frame, gap
}

// Sharp says that the last picture was coded at full size, and finely enough to read small print.
func (c *Coder) Sharp() bool {
	// Text keeps more error than its QP would leave in a camera's picture.
	const allowance = 3
	pixels := float64(c.padded.Rect.Dx() * c.padded.Rect.Dy())
	fine := c.QP <= sharpQP && quantiserFor(c.still.distortion/pixels) <= sharpQP+allowance
	return fine && c.ladder.size() == c.scaled.Rect.Size() && c.ladder.size() == c.ladder.sizeAt(0, c.ladder.shrink)
}

// overrun is how many times its budget a frame took because there is no coarser QP. Such frames run
// up the very debt that squeezes the next.
func (c *Coder) overrun(brief *job.Brief, result job.Result) float64 {
	if c.QP < h264.MaxQP || len(result.Blocks) == 0 {
		return 1
	}
	p, bytes := &brief.Problem, 0
	for _, slice := range result.Blocks[0].Slices {
		bytes += p.Overhead + len(slice.NAL)
	}
	return max(1, float64(bytes)*float64(p.Links[0].TimePerByte/p.TimeBudget))
}
