package receiver

import (
	"errors"
	"fmt"
	"image"
	"math"
	"time"

	"tightrope/internal/media"
	"tightrope/internal/video/codec"
	"tightrope/internal/video/conceal"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/halfsize"
	"tightrope/proto"
)

// maxFrameRate is above any camera's that streams live.
const maxFrameRate = 1000

var (
	errBadKey   = errors.New("a key frame is not one that a Tightrope sender writes")
	errTooLarge = fmt.Errorf("refusing a stream over the limits of %d pixels a side, %d in all, %d frames a second",
		media.MaxSide, media.MaxPixels, maxFrameRate)
)

// output writes the repaired stream and decodes it.
type output struct {
	stats     *Stats
	decoder   *codec.Decoder
	concealer *conceal.Concealer
	enhancer  *enhancer
	coder     proto.Coder
	writer    h264.Writer
	place     h264.Place
	// intact says that the decoder holds a picture of the current stream.
	intact bool
	// mayPass says that the caller wants no pixels, and passing that the decoder has not been given
	// the last key frame.
	mayPass, passing bool

	// origin turns the current stream's capture times into Frame.Time.
	origin  time.Duration
	aligned bool
	shownAt time.Duration
	// begun says that there has been a picture, and soundEnd is the Time at which the last sound ended.
	begun    bool
	soundEnd time.Duration

	// nothing stands for the block of a frame that was never heard of.
	nothing block
	frame   Frame
	decoded *image.YCbCr // at the coded size
	visible image.YCbCr
	// slices are those that gave decoded, concealment included.
	slices []h264.Slice
}

func newOutput(stats *Stats, mayPass bool) (*output, error) {
	decoder, err := codec.NewDecoder()
	return &output{stats: stats, decoder: decoder, mayPass: mayPass}, err
}

func (o *output) close() {
	o.decoder.Close()
	o.closeSized()
}

// closeSized frees what serves only the current size.
func (o *output) closeSized() {
	if o.concealer != nil {
		o.concealer.Close()
	}
	if o.enhancer != nil {
		o.enhancer.close()
	}
	o.concealer, o.enhancer = nil, nil
}

// interrupt prepares for a new stream, whose clock may be the same as the last one's.
func (o *output) interrupt(sameClock bool) { o.intact, o.aligned = false, o.aligned && sameClock }

// show decodes a release, and says which slices it made up: all 64 if it used none.
func (o *output) show(due release, info proto.Info) (*Frame, h264.SliceSet, error) {
	o.intact = false
	base, key := &o.nothing, due.frame != nil && due.frame.key
	if due.frame != nil {
		base = &due.frame.blocks[0]
	}
	units, rebuilt := base.units(&o.coder)
	o.stats.Rebuilt += int64(rebuilt)
	o.place.Number, o.place.IDR = o.place.Number+1, key
	if key {
		if err := o.restart(units, info); err != nil {
			return nil, 0, err
		}
	}
	layout, coded, missing := o.parse(base, units, o.place.Number)
	o.describe(layout, coded, missing, due.omitted || base.whole())
	if key && missing != 0 {
		return nil, 0, errBadKey
	}
	whole, err := o.concealer.Complete(layout, coded.slices, missing)
	if err != nil {
		return nil, 0, err
	}
	f := &o.frame
	f.H264 = o.writer.AppendPicture(f.H264[:0], whole, o.place)
	if err := o.decode(key, info.Layered); err != nil {
		return nil, 0, err
	}
	o.intact, o.slices = true, whole
	o.setTime(due.captured, due.at)
	f.Number, f.Key, f.Channels = due.number, key, info.Channels
	if missing == layout.All() {
		missing = math.MaxUint64
	}
	return f, missing, nil
}

// decode sets Frame.Image, unless nothing needs it. Concealment does not, but quality layers do.
func (o *output) decode(key, layered bool) (err error) {
	p := &o.writer.Params
	if key {
		o.passing = o.mayPass && !layered
	}
	if o.passing {
		if layered {
			return codec.ErrUndecodable
		}
		o.visible, o.frame.Image = image.YCbCr{Rect: image.Rect(0, 0, p.Width, p.Height)}, nil
		return nil
	}
	if o.decoded, err = o.decoder.Decode(o.frame.H264); err != nil {
		return err
	}
	if o.decoded.Rect.Dx() < p.Width || o.decoded.Rect.Dy() < p.Height {
		return codec.ErrUndecodable
	}
	o.setImage(o.decoded)
	return nil
}

// restart takes up the parameter sets at the head of a key frame. The decoder gets them only as
// we write them again, within the limits.
func (o *output) restart(units []proto.Unit, info proto.Info) error {
	if len(units) < 2 {
		return errBadKey
	}
	p, err := h264.ParseParams(units[0].NAL, units[1].NAL)
	if err != nil {
		return errBadKey
	}
	width, height := max(p.Width, info.Width&^1), max(p.Height, info.Height&^1)
	if max(width, height) > media.MaxSide || width*height > media.MaxPixels || int64(p.RateNum) > maxFrameRate*int64(p.RateDen) {
		return errTooLarge
	}
	if p.References > p.MostReferences() {
		return errBadKey
	}
	if p != o.writer.Params || o.concealer == nil {
		o.closeSized()
		o.writer.Params, o.concealer = p, conceal.New(p)
	}
	o.place = h264.Place{IDR: true, IDRCount: o.place.IDRCount + 1}
	o.frame.Format = Format{
		Width: width, Height: height,
		Rate: Ratio{Num: p.RateNum, Den: p.RateDen}, Aspect: Ratio{Num: p.AspectNum, Den: p.AspectDen},
		Colour: Colour{Primaries: p.Primaries, Transfer: p.Transfer, Matrix: p.Matrix},
	}
	return nil
}

// parsed is a block's slices by their place, with the way that each came.
type parsed struct {
	slices   []h264.Slice
	arrivals []arrival
}

// parse puts a block's slices in their places. One that fits none, or that names a picture further
// back than there are references, counts as missing.
func (o *output) parse(b *block, units []proto.Unit, references int) (h264.Layout, parsed, h264.SliceSet) {
	params := &o.writer.Params
	layout := h264.Layout{Rows: params.Rows(), SliceRows: b.sliceRows}
	if b.sliceRows == math.MaxUint8 {
		layout.SliceRows = layout.Rows
	}
	if b.count == 0 || layout.Slices() > h264.MaxSlices {
		layout.SliceRows, units = layout.Rows, nil
	}
	coded := parsed{make([]h264.Slice, layout.Slices()), make([]arrival, layout.Slices())}
	missing := layout.All()
	for _, unit := range units {
		slice, err := params.ParseSlice(unit.NAL)
		row, aligned := slice.FirstMB/params.Columns(), slice.FirstMB%params.Columns() == 0
		if slice.HalfSize {
			row, aligned = halfsize.FirstRow(*params, &slice)
		}
		if err != nil || !aligned || row >= layout.Rows || row%layout.SliceRows != 0 || slice.Distance > references {
			continue
		}
		index := row / layout.SliceRows
		coded.slices[index], coded.arrivals[index] = slice, b.describe(unit)
		missing &^= 1 << index
	}
	return layout, coded, missing
}

// describe fills in Frame.Slices. A slice missing from a whole block was never sent.
func (o *output) describe(layout h264.Layout, coded parsed, missing h264.SliceSet, allArrived bool) {
	o.frame.Slices = o.frame.Slices[:0]
	for i := range coded.slices {
		top, rows := layout.Band(i)
		slice := &coded.slices[i]
		s := Slice{Top: 16 * top, Height: min(16*rows, o.writer.Params.Height-16*top)}
		switch {
		case !missing.Has(i):
			s.Mode, s.QP, s.Fate, s.Link = modeOf(slice), slice.QP, coded.arrivals[i].fate, coded.arrivals[i].link
		case allArrived:
			s.Fate = FateOmitted
		default:
			s.Fate = FateConcealed
		}
		o.frame.Slices = append(o.frame.Slices, s)
	}
}

func modeOf(s *h264.Slice) Mode {
	switch {
	case s.HalfSize:
		return ModeHalfSize
	case s.Distance == 0:
		return ModeIntra
	case s.Distance > 1:
		return ModeConfirmed
	case s.Unfiltered():
		return ModeSkip
	}
	return ModePrevious
}

func (o *output) setImage(coded *image.YCbCr) {
	o.visible = *coded
	o.visible.Rect = image.Rect(0, 0, o.writer.Params.Width, o.writer.Params.Height)
	o.frame.Image = &o.visible
}

// setTime follows the sender's clock. A new stream, or a clock that has leapt, goes on from the
// last frame.
func (o *output) setTime(captured, now time.Duration) {
	f := &o.frame
	step := captured - o.origin - f.Time
	switch {
	case !o.begun:
		o.origin = captured
	case !o.aligned || step < -patience || step > now-o.shownAt+clockJump:
		o.origin = captured - max(f.Time+f.Format.Interval(), o.soundEnd)
	case step <= 0:
		captured = o.origin + f.Time + time.Millisecond
	}
	f.Time, o.aligned, o.begun, o.shownAt = captured-o.origin, true, true, now
}

// placeSound turns a block's capture time into the pictures' Time, and reports whether it follows the last block.
func (o *output) placeSound(sound *Sound) bool {
	// Timestamps are rounded.
	if sound.Time -= o.origin; sound.Time < o.soundEnd-time.Millisecond {
		return false
	}
	sound.Time = max(sound.Time, o.soundEnd)
	o.soundEnd = sound.Time + media.SoundBlock
	return true
}
