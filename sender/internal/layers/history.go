package layers

import (
	"image"
	"math/bits"
	"slices"

	"tightrope/internal/video/conceal"
	"tightrope/internal/video/h264"
	"tightrope/internal/video/interlayer"
	"tightrope/sender/internal/job"
	"tightrope/sender/internal/mirror"
)

// pictureMemory bounds the pictures kept for frames without a verdict, down to leastRecords, which
// is more than a reference reaches back.
const pictureMemory, leastRecords = 48 << 20, 18

// history follows the receiver's quality layers, as the mirror follows its base: exactly up to the last
// verdict, and since then as they most likely are.
type history struct {
	params    h264.Params
	predictor *interlayer.Predictor
	concealer *conceal.Concealer
	// records has the frames sent, oldest first. A frame that was skipped repeats the one before.
	records []*record
	most    int
	// forgotten is the newest frame that was dropped before its verdict came.
	forgotten int64
}

type record struct {
	base *mirror.Frame
	// slices are the base's, which the mirror lets go of, and layers those sent above it.
	slices []h264.Slice
	layers [][]h264.Slice
	// inherits says that the layers also predict from those of previous and older, the base's references.
	inherits        bool
	previous, older *record
	// applied is how many of the layers the receiver is taken to have, and final that it has said so.
	applied int
	final   bool

	// stack is nil if we cannot tell what the receiver has. It was made from the inputs.
	stack  *interlayer.Stack
	inputs inputs
}

type inputs struct {
	base            *image.YCbCr
	missing         h264.SliceSet
	applied         int
	previous, older *interlayer.Stack
}

func newHistory(params h264.Params, qualities int) (*history, error) {
	predictor, err := interlayer.New(params)
	if err != nil {
		return nil, err
	}
	most := max(leastRecords, pictureMemory/(384*params.Columns()*params.Rows()*qualities))
	return &history{params: params, predictor: predictor, concealer: conceal.New(params), most: most, forgotten: -1}, nil
}

func (h *history) close() {
	h.predictor.Close()
	h.concealer.Close()
}

// restart forgets all before a key frame.
func (h *history) restart() { h.records, h.forgotten = nil, -1 }

// at returns the record whose pictures the receiver has for a frame, or nil.
func (h *history) at(frame int64) *record {
	for _, r := range slices.Backward(h.records) {
		if r.base.Number <= frame {
			return r
		}
	}
	return nil
}

func (r *record) known() *interlayer.Stack {
	if r == nil {
		return nil
	}
	return r.stack
}

// begin starts on the layers above a base. They predict from earlier ones if that is allowed, and we know those.
func (h *history) begin(base *mirror.Frame, allowed bool) (*record, *interlayer.Frame, error) {
	r := &record{base: base, slices: base.Slices, previous: h.at(base.Number - 1)}
	// The verdict tells of the layers in the bits after the base's.
	r.inherits = allowed && base.Layout.Slices()+Most <= h264.MaxSlices
	if base.Older != nil {
		r.older = h.at(base.Older.Number)
	}
	r.inputs = r.current()
	whole, err := h.concealer.Complete(base.Layout, r.slices, r.inputs.missing)
	if err != nil {
		return nil, nil, err
	}
	frame := h.over(r, whole)
	if frame == nil {
		r.inherits = false
		frame = h.over(r, whole)
	}
	return r, frame, nil
}

// over starts a frame on a record's inputs, or returns nil if one that it needs is unknown.
func (h *history) over(r *record, whole []h264.Slice) *interlayer.Frame {
	var previous, older *interlayer.Stack
	for _, s := range whole {
		switch {
		case !r.inherits || s.Distance == 0:
		case s.Distance == 1:
			if previous = r.inputs.previous; previous == nil {
				return nil
			}
		default:
			if older = r.inputs.older; older == nil {
				return nil
			}
		}
	}
	return h.predictor.Begin(r.inputs.base, whole, previous, older)
}

// add notes a frame that is sent with these layers above its base.
func (h *history) add(r *record, frame *interlayer.Frame, sent []layer) (err error) {
	if r.stack = interlayer.Base(r.inputs.base); r.inherits {
		for _, l := range sent {
			r.layers = append(r.layers, l.Slices)
		}
		r.applied, r.inputs.applied = len(sent), len(sent)
		r.stack, err = frame.Finish(len(sent))
	}
	h.records = append(h.records, r)
	for len(h.records) > 1 {
		first := h.records[0]
		if reachable := r.base.Number-h.records[1].base.Number < int64(h.params.References); len(h.records) <= h.most && (reachable || !first.final) {
			break
		}
		if !first.final {
			h.forgotten = first.base.Number
		}
		first.settle()
		h.records = slices.Delete(h.records, 0, 1)
	}
	return err
}

// settle lets go of what only a replay needs.
func (r *record) settle() { *r = record{base: r.base, final: true, stack: r.stack} }

func (r *record) current() inputs {
	now := inputs{r.base.Picture, r.base.Missing(), r.applied, r.previous.known(), r.older.known()}
	if now.base == nil {
		// The mirror has dropped it, and goes adrift if it should change.
		now.base = r.inputs.base
	}
	return now
}

// learn takes a brief's news after the mirror has, and makes again every stack that a loss has changed.
func (h *history) learn(brief *job.Brief) (err error) {
	verdicts := map[int64]h264.SliceSet{}
	for _, outcome := range brief.Outcomes {
		if !outcome.Final {
			continue
		}
		if verdicts[outcome.Frame] = outcome.Slices; outcome.Frame <= h.forgotten && outcome.Slices != 0 {
			h.restart()
		}
	}
	for _, r := range h.records {
		if r.final {
			continue
		}
		r.applied = len(r.layers)
		verdict, final := verdicts[r.base.Number]
		if final {
			r.applied = min(r.applied, bits.TrailingZeros64(uint64(verdict>>r.base.Layout.Slices())))
		} else if r.base.Missing() != r.base.Omitted {
			r.applied = 0
		}
		for _, l := range brief.Endangered {
			if l.Frame == r.base.Number && l.Risk > job.Likely && !final {
				r.applied = min(r.applied, l.Quality-1)
			}
		}
		if now := r.current(); now != r.inputs {
			r.inputs = now
			if r.stack, err = h.replay(r); err != nil {
				return err
			}
		}
		if final {
			r.settle()
		}
	}
	return nil
}

// replay makes a frame's stack as the receiver does.
func (h *history) replay(r *record) (*interlayer.Stack, error) {
	if r.inputs.missing == r.base.Layout.All() {
		return r.inputs.previous, nil
	}
	if !r.inherits {
		return interlayer.Base(r.inputs.base), nil
	}
	whole, err := h.concealer.Complete(r.base.Layout, r.slices, r.inputs.missing)
	if err != nil {
		return nil, err
	}
	frame := h.over(r, whole)
	if frame == nil {
		return nil, nil
	}
	for _, coded := range r.layers[:r.applied] {
		if _, err := frame.Decode(coded); err != nil {
			return nil, err
		}
	}
	return frame.Finish(r.applied)
}
